"""Evaluate exported files in hazardlib. Run by the Python of an environment that has OpenQuake.

Arguments: the folder of an export, and a JSON list of scenarios. Prints what each branch of each
logic tree predicts.
"""

import importlib
import json
import sys
from pathlib import Path


def main(folder, scenarios):
    from openquake.hazardlib.contexts import simple_cmaker
    from openquake.hazardlib.gsim_lt import GsimLogicTree

    sys.path.insert(0, str(folder))
    for path in folder.glob("*.py"):
        importlib.import_module(path.stem)

    found = {}
    for path in folder.glob("logic_tree_*.xml"):
        im = path.stem.removeprefix("logic_tree_")
        for branch in GsimLogicTree(str(path)).branches:
            maker = simple_cmaker([branch.gsim], [im], mags=["5.00"])
            context = maker.new_ctx(len(scenarios))
            for name in set(context.dtype.names) & set(scenarios[0]):
                context[name] = [scenario[name] for scenario in scenarios]
            values = maker.get_mean_stds([context], split_by_mag=False)[:, 0, 0]
            found[f"{type(branch.gsim).__name__} {im}"] = values.tolist()
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
