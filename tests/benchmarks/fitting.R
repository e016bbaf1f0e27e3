# R's side of fitting.py. Arguments: case, table, and what the case needs.
# Prints the best CPU time in seconds, and the log-likelihood.
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[2])
d$event_id <- factor(d$event_id)
d$station_id <- factor(d$station_id)

report <- function(work, rounds) {
  seconds <- Inf
  for (round in seq_len(rounds)) {
    spent <- system.time(found <- work())
    seconds <- min(seconds, spent[["user.self"]] + spent[["sys.self"]])
  }
  cat(seconds, format(as.numeric(logLik(found)), digits = 10), "\n")
}

if (arguments[1] == "du-wang") {
  library(nlme)
  d$y <- log(d[[arguments[3]]])
  d$near <- pmin(d$rrup, 150)
  d$far <- log(pmax(d$rrup, 150) / 150)
  d$moderate <- pmax(d$mag - 5.3, 0)
  d$large <- pmax(d$mag - 7.5, 0)
  d$site <- log(d$vs30)
  report(function() nlme(
    y ~ c1 + c2 * log(near^2 + h^2) / 2 + (c3 + c5 * large) * far +
      c4 * moderate * (1 - log(near^2 + h^2) / log(150^2 + h^2)) + c6 * site + c7 * ztor,
    data = d, fixed = c1 + c2 + c3 + c4 + c5 + c6 + c7 + h ~ 1, random = c1 ~ 1 | event_id,
    start = as.numeric(arguments[4:11]), method = "ML"
  ), 5)
} else if (arguments[1] == "crossed") {
  library(lme4)
  report(function() lmer(total ~ 1 + (1 | event_id) + (1 | station_id), d, REML = FALSE), 5)
} else {
  library(nlme)
  north <- d$sta_lat * pi / 180
  east <- d$sta_lon * pi / 180
  d$x <- 6371 * cos(north) * cos(east)
  d$y <- 6371 * cos(north) * sin(east)
  d$z <- 6371 * sin(north)
  d$spreading <- log10(d$rjb^2 + as.numeric(arguments[3])^2) / 2
  d$site <- cut(d$vs30, c(0, 360, 750 + 1e-9, Inf), right = FALSE)
  report(function() lme(
    log10(PGA) ~ mag + I(mag^2) + spreading + mag:spreading + site + mechanism,
    data = d, random = ~ 1 | event_id, method = "ML",
    correlation = corExp(5, form = ~ x + y + z | event_id)
  ), 1)
}
