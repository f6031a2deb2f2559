// The upper tail of a weighted sum of chi-squared variables, by which a smooth term is tested.
#pragma once

#include <span>

namespace fastgam {

// P(Σ weights[j] χ²(counts[j]) > threshold). The largest weight must be 1. Either all the weights are
// positive and so is the threshold, or else one is negative and the threshold is zero.
double weighted_tail(std::span<const double> weights, std::span<const double> counts, double threshold);

}  // namespace fastgam
