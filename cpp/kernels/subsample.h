#pragma once

#include <cstdint>

namespace fastgam {

// Writes the `size` distinct indices below n that R's `set.seed(seed); sample(n, size) - 1` draws.
// mgcv thins thin-plate knots that way, so the same model needs the same draw.
void subsample(uint32_t seed, int64_t n, int64_t size, int64_t* out);

}  // namespace fastgam
