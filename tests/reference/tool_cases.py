"""The nested pairs of models whose diagnostics from mgcv are stored."""

# Each has the response, the family and the method.
TOOL_CASES = {
    "gaussian": ("y", "gaussian", "ML"),
    "poisson": ("count", "poisson", "GCV.Cp"),
    "Gamma": ("size", "Gamma(link=log)", "ML"),
    "nb": ("round(size^2)", "nb()", "ML"),
}


def tool_formulas(response):
    small = f"{response} ~ s(z, bs='cr', k=6) + v"
    return small, small + " + g + te(x, lon, k=4) + s(w, exposure, k=8)"
