"""CPU time of a finite-fault trace on one core, at each default distance and site.

python -m tests.benchmarks.finite_fault
"""

import time

from husid.synthetic.fault_study import simulate_faults
from husid.synthetic.finite_fault import fault_of
from husid.synthetic.settings import FaultSettings

# EXSIM14 with its text output, in another run on another machine: a shared 2 GHz Xeon core.
FORTRAN_S = {6: 0.14, 7: 0.29, 8: 0.58}


def main():
    simulate_faults(FaultSettings(mag=(5,), rrup=(10,), site=("mid",)))
    for mag, fortran in FORTRAN_S.items():
        settings = FaultSettings(mag=(mag,))
        start = time.process_time()
        traces = simulate_faults(settings)
        each, fault = (time.process_time() - start) / len(traces), fault_of(mag, settings)
        print(
            f"M {mag}, {fault.n_along * fault.n_down} subfaults: {1000 * each:.1f} ms a trace with "
            f"its measures; {each / fortran:.2f} of EXSIM's {1000 * fortran:.0f} ms in another run"
        )


if __name__ == "__main__":
    main()
