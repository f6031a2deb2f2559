"""`python -m fastgam.demo [file]`: fits a model to simulated data, prints its summary and writes a plot."""

import sys

import fastgam


def main(path: str = "demo.png") -> None:
    fastgam.show_config()
    data = fastgam.datasets.simulate(20_000, family="poisson", seed=1)
    model = fastgam.gam("y ~ s(x0) + s(x1) + s(x2, k=20) + s(x3)", data, family="poisson")
    print(f"\n{model.summary()}\n")
    model.plot().savefig(path, dpi=120)
    print(f"The smooths are drawn in {path}.")


if __name__ == "__main__":
    main(*sys.argv[1:2])
