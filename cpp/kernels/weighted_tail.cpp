// Inverts the moment generating function M: P = ∫ M(s) exp(−s × threshold) / s ds / 2πi.
//
// The path leaves the real axis at the integrand's saddle point, so that nothing cancels, and leans towards
// the side on which the integrand decays. The trapezoid rule in log distance converges geometrically. A
// saddle left of the pole at zero gives the lower tail instead.
#include "kernels/weighted_tail.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

namespace fastgam {
namespace {

using Complex = std::complex<double>;

constexpr double kStep = 0.08, kFirstNode = -5.6, kLastNode = 36;
constexpr double kNegligible = 1e-18;  // a node's share of the sum of all their sizes
constexpr int kBisections = 50;

class Inversion {
 public:
  Inversion(std::span<const double> weights, std::span<const double> counts, double threshold)
      : weights_(weights), counts_(counts), threshold_(threshold) {
    is_upper_ = threshold > total([](double weight) { return weight; });
    const double least = *std::min_element(weights.begin(), weights.end());
    const double leftmost = least < 0 ? 0.5 / least : -(total([](double) { return 1.0; }) + 2) / threshold;
    double low = is_upper_ ? 0 : leftmost, high = is_upper_ ? 0.5 : 0;
    const auto tilted = [this](double weight) { return weight / (1 - 2 * saddle_ * weight); };
    for (int i = 0; i < kBisections; ++i) {
      saddle_ = (low + high) / 2;
      (total(tilted) - threshold - 1 / saddle_ > 0 ? high : low) = saddle_;
    }
    const double bend = 2 * total([&](double weight) { return tilted(weight) * tilted(weight); });
    width_ = 1 / std::sqrt(bend + 1 / (saddle_ * saddle_));
  }

  double tail() const {
    double angle = 0.375;  // in half turns
    if (threshold_ == 0) {
      double least = along(angle, 6 * kStep).size;
      for (const double other : {0.5, 0.625}) {
        if (const double size = along(other, 6 * kStep).size; size < least) least = size, angle = other;
      }
    }
    return std::clamp(along(angle, kStep).value / std::numbers::pi + !is_upper_, 0.0, 1.0);
  }

 private:
  struct Integral {
    double value, size;  // of the integrand's imaginary part, and of its modulus
  };

  template <typename Function>
  auto total(const Function& function) const -> decltype(function(0.0)) {
    decltype(function(0.0)) sum = 0;
    for (size_t j = 0; j < weights_.size(); ++j) sum += counts_[j] * function(weights_[j]);
    return sum;
  }

  Complex integrand(Complex s) const {
    const auto log_factor = [s](double weight) {
      const Complex factor = 1.0 - 2 * weight * s;
      return Complex(std::log(std::norm(factor)) / 2, std::arg(factor));
    };
    const Complex exponent = -0.5 * total(log_factor) - s * threshold_;
    return std::exp(Complex(std::min(exponent.real(), 300.0), exponent.imag())) / s;
  }

  // From any point of the ray the path could go straight up instead, where the modulus only falls. So the sum
  // may end at the first node that is negligible.
  Integral along(double angle, double step) const {
    const Complex direction = std::polar(width_, angle * std::numbers::pi);
    Integral sum{0, 0};
    for (int i = 0; kFirstNode + i * step < kLastNode; ++i) {
      // Towards the saddle the nodes thin out, at a double exponential rate.
      const double node = kFirstNode + i * step, thinning = std::exp(-node - 2);
      const Complex path = direction * std::exp(node - thinning);
      const Complex term = step * (1 + thinning) * path * integrand(saddle_ + path);
      const double size = std::abs(term.real()) + std::abs(term.imag());
      sum.value += term.imag(), sum.size += size;
      if (node > 0 && size <= kNegligible * sum.size) break;
    }
    return sum;
  }

  std::span<const double> weights_, counts_;
  double threshold_, saddle_ = 0, width_;
  bool is_upper_;
};

}  // namespace

double weighted_tail(std::span<const double> weights, std::span<const double> counts, double threshold) {
  return Inversion(weights, counts, threshold).tail();
}

}  // namespace fastgam
