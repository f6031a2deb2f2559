// Functions of a vector of doubles. They keep NaN and infinity, and a lane's result depends on that lane
// alone.
#pragma once

#include <cmath>
#include <limits>
#include <unsupported/Eigen/SpecialFunctions>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT::elementary {

using Lanes = Eigen::Array<double, kLanes, 1>;
using Bits = int64_t __attribute__((vector_size(8 * kLanes)));

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr int kHighestOrder = 8;

inline Vec all(double value) { return value - Vec{}; }
inline Vec truth(Bits condition) { return condition ? all(1) : Vec{}; }
inline Vec abs(Vec x) { return Vec(Bits(x) & INT64_MAX); }

inline Vec without_last_bits(Vec x, double count) {
  return 0 <= count && count < 52 ? Vec(Bits(x) & -(int64_t(1) << int(count))) : all(kNaN);
}

// These give NaN if either operand is NaN.
inline Vec max(Vec x, Vec y) { return (x > y) | (x != x) ? x : y; }
inline Vec min(Vec x, Vec y) { return (x < y) | (x != x) ? x : y; }

template <typename Function>
[[gnu::always_inline]] inline Vec by_eigen(Vec x, const Function& function) {
  Lanes lanes;
  store(lanes.data(), x);
  const Lanes result = function(lanes);
  return load(result.data());
}

template <typename Function>
inline Vec by_lane(Vec x, const Function& function) {
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = function(x[lane]);
  return x;
}

inline Vec sqrt(Vec x) {
  return by_lane(x, [](double v) { return __builtin_sqrt(v); });
}

[[gnu::flatten]] inline Vec exp(Vec x) {
  const Vec inside = by_eigen(x, [](const Lanes& v) { return v.exp(); });
  return x != x ? x : x < -709.7 ? Vec{} : x > 709.782712893384 ? all(kInfinity) : inside;
}

[[gnu::flatten]] inline Vec log(Vec x) {
  return by_eigen(x, [](const Lanes& v) { return v.log(); });
}

// The second term restores what rounding took from x in the sum 1 + x.
[[gnu::flatten]] inline Vec log1p(Vec x) {
  const Vec u = 1 + x;
  return log(u) + ((u > 0) & (u < 0x1p53) ? (x - (u - 1)) / u : Vec{});
}

[[gnu::flatten]] inline Vec expm1(Vec x) {
  Vec series = all(1);
  for (int k = 15; k > 1; --k) series = 1 + series * (x * (1.0 / k));
  return abs(x) < 0.5 ? x * series : exp(x) - 1;
}

inline Vec whole_power(Vec x, int power) {
  Vec result = all(1);
  for (int k = 0; k < power; ++k) result *= x;
  return result;
}

// The factor in the derivative of this order of x to the given power.
inline double falling_factorial(int power, int order) {
  double product = 1;
  for (int k = 0; k < order; ++k) product *= power - k;
  return product;
}

// A derivative of log Γ(a) − (a − ½) log a + a − ½ log 2π. Its twin is in
// python/fastgam/families/functions.py.
class StirlingError {
 public:
  explicit StirlingError(int order)
      : order_(order),
        of_log_(falling_factorial(-1, order - 1)),
        of_lower_log_(falling_factorial(-1, order - 2)) {
    for (int k = 0; k < kTerms; ++k) terms_[k] = kSeries[k] * falling_factorial(-2 * k - 1, order);
  }

  Vec operator()(Vec a) const {
    const Bits is_large = a >= kShift;
    const Vec small = is_large ? all(1) : a, r = 1 / (is_large ? a : small + kShift);
    Vec series = all(terms_[kTerms - 1]);
    for (int k = kTerms - 2; k >= 0; --k) series = series * (r * r) + terms_[k];
    series *= whole_power(r, order_ + 1);
    if (sum(truth(is_large)) == kLanes) return series;
    return is_large ? series : series + carried_down(small, r);
  }

  // The same derivative of (a − ½) log a − a, given 1 / a. The order must be positive.
  Vec leading_terms(Vec a, Vec r) const {
    const Vec lower = whole_power(r, order_ - 1);
    return (order_ == 1 ? log(a) : of_lower_log_ * lower) - of_log_ / 2 * lower * r;
  }

 private:
  static constexpr int kTerms = 7, kShift = 8;
  static constexpr double kSeries[kTerms] = {1.0 / 12,   -1.0 / 360,      1.0 / 1260, -1.0 / 1680,
                                             1.0 / 1188, -691.0 / 360360, 1.0 / 156};

  // Γ(a + N) = a (a + 1) ... (a + N − 1) Γ(a) carries the series down to a small a. Here r is 1 / (a + N).
  Vec carried_down(Vec a, Vec r) const {
    const Vec shifted = a + kShift;
    if (order_ == 0) {
      Vec steps = a;
      for (int j = 1; j < kShift; ++j) steps *= a + double(j);
      return (shifted - 0.5) * log(shifted) - (a - 0.5) * log(a) - kShift - log(steps);
    }
    Vec steps{};
    for (int j = 0; j < kShift; ++j) steps += whole_power(1 / (a + double(j)), order_);
    return leading_terms(shifted, r) - leading_terms(a, 1 / a) - of_log_ * steps;
  }

  int order_;
  double of_log_, of_lower_log_, terms_[kTerms];
};

// A derivative of log |Γ(a)|.
class LogGamma {
 public:
  explicit LogGamma(int order) : order_(order), error_(order) {}

  Vec operator()(Vec a) const {
    if (order_ == 0) return by_lane(a, [](double v) { return Eigen::numext::lgamma(v); });
    Vec result = error_(a) + error_.leading_terms(a, 1 / a);
    for (int lane = 0; lane < kLanes; ++lane) {
      if (a[lane] < 1e-20) result[lane] = Eigen::numext::polygamma(order_ - 1.0, double(a[lane]));
    }
    return result;
  }

 private:
  int order_;
  StirlingError error_;
};

inline bool are_zeros(const double* values, int64_t stride, int64_t count) {
  Vec sizes{};
  for (int64_t i = 0; i < count; i += kLanes) sizes += abs(gathered(values + i * stride, stride, count - i));
  return sum(sizes) == 0;
}

}  // namespace fastgam::FASTGAM_VARIANT::elementary
