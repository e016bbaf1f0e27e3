"""The models of each main measure in order of their likelihood."""

from husid.publish import style
from husid.publish.figures.chart import Chart, NoDataError, main_measures, reference_sets
from husid.store.release import Release


def model_ranking(release: Release) -> Chart:
    """LLH of each model, best first."""
    wanted = main_measures(release)
    table = release.table("ranking").dropna(subset="llh")
    table = table[table.component == table.im.map(reference_sets(release).component)]
    if "tectonic_region" in table:
        regions = reference_sets(release).tectonic_region.fillna("")
        table = table[table.tectonic_region.fillna("") == table.im.map(regions)]
    ims = [im for im in wanted if (table.im == im).any()][:2]
    if not ims:
        raise NoDataError(
            f"The models of {' and '.join(map(style.measure_label, wanted))} could not be ranked: "
            "that needs more than one, with records in common."
        )
    most = max((table.im == im).sum() for im in ims)
    figure, (row,) = style.panels(1, len(ims), 1.0 + 0.22 * most, legend_rows=1, left=2.4)
    kinds = ((True, "Fitted to these records", style.ORANGE), (False, "Published", style.BLUE))
    for axes, im in zip(row, ims, strict=True):
        ranked = table[table.im == im].sort_values("rank").reset_index()
        for in_sample, label, colour in kinds:
            if len(some := ranked[ranked.in_sample == in_sample]):
                marker = "s" if in_sample else "o"
                axes.plot(some.llh, some.index, marker, color=colour, markersize=6, label=label)
        names = [style.shorten(name, 37) for name in ranked.model]
        axes.set_yticks(ranked.index, names)
        axes.margins(x=0.08)
        axes.set(title=style.measure_label(im), xlabel="LLH (bits)", ylim=(len(ranked) - 0.4, -0.6))
    style.legend_below(figure, 2)
    return Chart(
        figure,
        "Mean negative log-likelihood on the records common to the models; lower is better. A "
        "model fitted to these records has an advantage.",
    )
