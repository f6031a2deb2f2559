// The series in Tweedie's density (Dunn and Smyth 2005), and its partial derivatives. Its twin is in
// python/fastgam/families/extended/tweedie_series.py.
//
// With λ = exp(L), s the Stirling error, and D = λ − j + j log(j / λ), it is
//
//   F(L, α) = log Σ exp(t_j) over j ≥ 1,   where t_j = −(1 + α) D − s(j) − s(j α).
//
// The terms form a bell about j = λ. They are taken a vector at a time, outwards until they no longer matter.
#pragma once

#include <vector>

#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {

class TweedieSeries {
 public:
  static constexpr double kCyclesPerRow = 200;

  // Writes each row's derivatives up to `order`, in the sequence of `series_place`, and `stride` apart.
  void evaluate(int order, int64_t rows, const double* log_count, const double* shape, double* out,
                int64_t stride) {
    switch (order) {
      case 0:
        return evaluate<0>(rows, log_count, shape, out, stride);
      case 1:
        return evaluate<1>(rows, log_count, shape, out, stride);
      case 2:
        return evaluate<2>(rows, log_count, shape, out, stride);
      case 3:
        return evaluate<3>(rows, log_count, shape, out, stride);
      default:
        return evaluate<kHighestSeriesOrder>(rows, log_count, shape, out, stride);
    }
  }

 private:
  static constexpr double kNegligible = 36;  // a term's logarithm may be this far below the largest one's
  // A bell within these limits is summed term by term, from a table that rows of one α share.
  static constexpr double kWidestInTable = 6, kLargestInTable = 400;
  static constexpr int kMostVectors = 256 / kLanes;  // on each side of the peak
  static constexpr double kFactorials[] = {1, 1, 2, 6, 24};

  // The Taylor coefficients of a function of (L, α), up to the total degree N.
  template <int N>
  struct Jet {
    Vec values[series_size(N)] = {};

    Vec& operator()(int in_count, int in_shape) { return values[series_place(in_count, in_shape)]; }
    Vec operator()(int in_count, int in_shape) const { return values[series_place(in_count, in_shape)]; }
  };

  // What a vector of terms has that does not depend on L.
  struct Terms {
    Vec j, log_j, error_of_j;
    Vec errors[kHighestSeriesOrder + 1];  // the Taylor coefficients in α of −s(j) − s(j α)
    double shape = elementary::kNaN;
    int order = -1;
  };

  // A coefficient of f′ g, where the prime multiplies each of f's by its degree. It leaves out g's constant.
  template <int N>
  [[gnu::always_inline]] static Vec weighted_product(const Jet<N>& f, const Jet<N>& g, int a, int b) {
    Vec total{};
#pragma GCC unroll 5
    for (int i = 0; i <= a; ++i) {
#pragma GCC unroll 5
      for (int k = 0; k <= b; ++k) {
        if (0 < i + k && i + k < a + b) total += double(i + k) * f(i, k) * g(a - i, b - k);
      }
    }
    return total;
  }

  // Calls action(a, b) for each coefficient but the constant, the lowest degrees first.
  template <int N, typename Action>
  [[gnu::always_inline]] static void for_each_degree(const Action& action) {
#pragma GCC unroll 4
    for (int degree = 1; degree <= N; ++degree) {
#pragma GCC unroll 5
      for (int b = 0; b <= degree; ++b) action(degree - b, b);
    }
  }

  Terms terms_at(Vec j) const { return {j, elementary::log(j), errors_[0](j), {}}; }

  void set_shape(Terms& terms, double shape, int order) const {
    if (terms.shape == shape && terms.order >= order) return;
    for (int b = 0; b <= order; ++b)
      terms.errors[b] = -elementary::whole_power(terms.j, b) * errors_[b](terms.j * shape) / kFactorials[b];
    terms.errors[0] -= terms.error_of_j;
    terms.shape = shape, terms.order = order;
  }

  static Vec counting() {
    Vec lanes;
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
    return lanes;
  }

  const Terms& from_table(int64_t index, double shape, int order) {
    while (int64_t(table_.size()) <= index)
      table_.push_back(terms_at(counting() + double(1 + kLanes * table_.size())));
    set_shape(table_[index], shape, order);
    return table_[index];
  }

  // One row's sum, less a factor exp(top).
  template <int N>
  struct Sum {
    double count, shape, top = elementary::kNaN;
    Jet<N> total = {};

    // Adds the terms whose j are `used`, and gives their logarithms less `top`. The first call sets that.
    [[gnu::always_inline]] Vec add(const Terms& terms, Vec D, elementary::Bits used) {
      Jet<N> t, term;
      const Vec height = used ? terms.errors[0] - (1 + shape) * D : elementary::all(-elementary::kInfinity);
      if (top != top) {
        top = height[0];
        for (int lane = 1; lane < kLanes; ++lane) top = height[lane] > top ? height[lane] : top;
      }
      // The floor keeps subnormal numbers, which are slow, out of the sums.
      term(0, 0) = height - top < -8 * kNegligible ? Vec{} : elementary::exp(height - top);
      total(0, 0) += term(0, 0);
      for_each_degree<N>([&](int a, int b) __attribute__((always_inline)) {
        const Vec of_D = a == 0 ? D : a == 1 ? count - terms.j : elementary::all(count / kFactorials[a]);
        if (b < 2) t(a, b) = b == 0 ? -(1 + shape) * of_D : -of_D;
        if (a == 0) t(a, b) += terms.errors[b];
        term(a, b) = t(a, b) * term(0, 0) + weighted_product(t, term, a, b) * (1.0 / (a + b));
        total(a, b) += term(a, b);
      });
      return height - top;
    }
  };

  // add(k) sums the vector that is k from the peak's, and at most `below` of them lie below that.
  template <typename Add>
  [[gnu::always_inline]] static void outwards(double below, const Add& add) {
    const Vec peak = add(0);
    double edge = peak[kLanes - 1];
    for (int k = 1; k < kMostVectors && edge > -kNegligible; ++k) edge = add(k)[kLanes - 1];
    edge = peak[0];
    for (int k = 1; k < kMostVectors && k <= below && edge > -kNegligible; ++k) edge = add(-k)[0];
  }

  template <int N>
  Sum<N> summed(double log_count, double count, double shape) {
    Sum<N> sum{count, shape};
    if (!(shape > 0 && count < elementary::kInfinity)) return sum;
    if (count < kLargestInTable && count < kWidestInTable * kWidestInTable * (1 + shape)) {
      const int64_t peak = int64_t(count > 0.5 ? count - 0.5 : 0) / kLanes;
      outwards(peak, [&](int k) __attribute__((always_inline)) {
        const Terms& terms = from_table(peak + k, shape, N);
        return sum.add(terms, count - terms.j + terms.j * (terms.log_j - log_count), terms.j > 0);
      });
      return sum;
    }
    // In a wide bell, every few terms sum to the same as all of them, to rounding.
    const double half_width = __builtin_floor(__builtin_sqrt(count / (1 + shape)) / 2);
    const double stride = half_width > 1 ? half_width : 1;
    outwards(kMostVectors, [&](int k) {
      const Vec j = __builtin_floor(count + 0.5) + stride * (counting() + double(k * kLanes));
      Terms terms = terms_at(j >= 1 ? j : elementary::all(1));
      set_shape(terms, shape, N);
      const Vec ratio = -elementary::log1p((terms.j - count) / count);
      return sum.add(terms, terms.j * (elementary::expm1(ratio) - ratio), j >= 1);
    });
    sum.top += __builtin_log(stride);
    return sum;
  }

  template <int N>
  void evaluate(int64_t rows, const double* log_count, const double* shape, double* out, int64_t stride) {
    for (int64_t first = 0; first < rows; first += kLanes) {
      const int64_t left = rows - first;
      const Vec counts = elementary::exp(load(log_count + first, left));
      Jet<N> sums, F;  // from here on, the lanes are rows
      Vec tops{};
      for (int lane = 0; lane < kLanes && lane < left; ++lane) {
        const Sum<N> own = summed<N>(log_count[first + lane], counts[lane], shape[first + lane]);
        tops[lane] = own.top;
        for (int i = 0; i < series_size(N); ++i) sums.values[i][lane] = sum(own.total.values[i]);
      }
      store(out + first, tops + elementary::log(sums(0, 0)), left);
      const Vec share = 1 / sums(0, 0);
      for_each_degree<N>([&](int a, int b) __attribute__((always_inline)) {
        F(a, b) = (sums(a, b) - weighted_product(F, sums, a, b) * (1.0 / (a + b))) * share;
        store(out + series_place(a, b) * stride + first, kFactorials[a] * kFactorials[b] * F(a, b), left);
      });
    }
  }

  using Error = elementary::StirlingError;
  const Error errors_[kHighestSeriesOrder + 1] = {Error(0), Error(1), Error(2), Error(3), Error(4)};
  std::vector<Terms> table_;
};

// A tape asks for the derivatives one by one. They are found together, and kept until the operands change.
class RememberedSeries {
 public:
  // The derivative whose place is given, or NaN if there is none.
  void derivative(double place, int64_t rows, const double* log_count, const double* shape, double* out) {
    if (!(0 <= place && place < series_size(kHighestSeriesOrder))) {
      VectorMap(out, rows).setConstant(elementary::kNaN);
      return;
    }
    expect(place);
    const auto is_same = [&](int row, const double* values) {
      return std::memcmp(kept_.row(row).data(), values, rows * sizeof(double)) == 0;
    };
    const int64_t size = kOperands + series_size(order_);
    if (kept_.rows() != size || kept_.cols() != rows || !is_same(0, log_count) || !is_same(1, shape)) {
      kept_.resize(size, rows);
      kept_.row(0) = ConstVectorMap(log_count, rows);
      kept_.row(1) = ConstVectorMap(shape, rows);
      series_.evaluate(order_, rows, log_count, shape, kept_.row(kOperands).data(), rows);
    }
    VectorMap(out, rows) = kept_.row(kOperands + int(place));
  }

  // Says that this derivative will be asked for, so that it is found along with the lower ones.
  void expect(double place) {
    while (order_ < kHighestSeriesOrder && series_size(order_) <= place) ++order_;
  }

 private:
  static constexpr int kOperands = 2;

  TweedieSeries series_;
  RowMatrix kept_;  // the operands, and then the derivatives
  int order_ = 0;
};

}  // namespace fastgam::FASTGAM_VARIANT
