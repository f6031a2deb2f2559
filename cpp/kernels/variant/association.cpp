// For each candidate x, maximises the likelihoods of y = W a + x b + e, var(e) = s^2 diag(ratio d + 1), over
// t = log ratio (Zhou and Stephens 2012). Both depend on the rows only through G = A' diag(w) A, where
// A = [W, x, y] and w = 1 / (ratio d + 1), and through log|H| = -sum log w.
#include <cmath>
#include <numbers>

#include "kernels/variant/tile.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

constexpr int kGridPoints = 21;  // at which the slope's sign is looked at, to bracket every maximum
constexpr int kMostSteps = 100;

// Columns of w and of its first two derivatives in t, with those of log|H|.
struct RatioWeights {
  Eigen::ArrayXXd w;
  double slope = 0, curvature = 0;

  void set(const Eigen::ArrayXd& d, double t) {
    w.resize(d.size(), 3);
    const double ratio = std::exp(t);
    w.col(0) = (ratio * d + 1).inverse();
    w.col(2) = ratio * d * w.col(0);
    w.col(1) = -w.col(2) * w.col(0);
    slope = w.col(2).sum(), curvature = -w.col(1).sum();
    w.col(2) = w.col(1) * (2 * w.col(0) - 1);
  }
};

// G and any derivatives, side by side.
using RatioSums = Eigen::MatrixXd;

// Column i with the Count columns from j on. The loop waits on memory, so they share one reading of w.
template <int Orders, int Count>
void sum_tile(const Eigen::MatrixXd& A, int64_t i, int64_t j, const RatioWeights& at, RatioSums& sums) {
  const int64_t n = A.rows(), m = A.cols();
  const double *a = &A(0, i), *b = &A(0, j), *w = at.w.data();
  Vec totals[Count][Orders] = {};
  for (int64_t r = 0; r < n; r += kLanes) {
    Vec weights[Orders];
    for (int k = 0; k < Orders; ++k) weights[k] = load(a + r) * load(w + k * n + r);
    for (int c = 0; c < Count; ++c) {
      for (int k = 0; k < Orders; ++k) totals[c][k] += weights[k] * load(b + c * n + r);
    }
  }
  for (int c = 0; c < Count; ++c) {
    for (int k = 0; k < Orders; ++k) sums(i, k * m + j + c) = sums(j + c, k * m + i) = sum(totals[c][k]);
  }
}

// Column i with the first `count` columns, for G and its first Orders - 1 derivatives.
template <int Orders>
void sum_row(const Eigen::MatrixXd& A, int64_t i, int64_t count, const RatioWeights& at, RatioSums& sums) {
  int64_t j = 0;
  for (; j + 3 <= count; j += 3) sum_tile<Orders, 3>(A, i, j, at, sums);
  if (count - j == 2) sum_tile<Orders, 2>(A, i, j, at, sums);
  if (count - j == 1) sum_tile<Orders, 1>(A, i, j, at, sums);
}

template <int Orders>
void sum_pairs(const Eigen::MatrixXd& A, const RatioWeights& at, RatioSums& sums) {
  sums.resize(A.cols(), Orders * A.cols());
  for (int64_t i = 0; i < A.cols(); ++i) sum_row<Orders>(A, i, i + 1, at, sums);
}

// What all the candidates share: the rows, padded with zeros, and the sums without x at the fixed ratios.
struct Scan {
  const AssociationModel& model;
  Eigen::ArrayXd d;
  Eigen::MatrixXd A;
  double t[kGridPoints + 1];  // the grid, and then the score test's
  RatioWeights weights[kGridPoints + 1];
  RatioSums sums[kGridPoints + 1];

  explicit Scan(const AssociationModel& model) : model(model) {
    const int64_t n = model.covariates.cols, c = model.covariates.rows;
    d.setZero(round_up(n, kLanes)), A.setZero(d.size(), c + 2);
    d.head(n) = ConstVectorMap(model.eigenvalues, n);
    A.topLeftCorner(n, c) = as_eigen(model.covariates).transpose();
    A.col(c + 1).head(n) = ConstVectorMap(model.response, n);
    for (int k = 0; k <= kGridPoints; ++k) {
      t[k] = k == kGridPoints
                 ? std::log(model.score_ratio)
                 : std::lerp(std::log(model.least), std::log(model.most), k / (kGridPoints - 1.0));
      weights[k].set(d, t[k]);
      sum_pairs<2>(A, weights[k], sums[k]);
    }
  }
};

class Candidate {
 public:
  explicit Candidate(const Scan& scan)
      : scan_(scan), A_(scan.A), n_(scan.model.covariates.cols), m_(A_.cols()), x_(m_ - 2), y_(m_ - 1) {}

  void test(const double* values, double* out) {
    for (int k = 0; k < kAssociationResults; ++k) out[k] = NAN;
    auto x = A_.col(x_);
    x.head(n_) = ConstVectorMap(values, n_);
    const double before = x.squaredNorm();
    for (int64_t j = scan_.model.random; j < x_; ++j) x -= A_.col(j).dot(x) * A_.col(j);
    squares_ = x.squaredNorm();
    if (!(squares_ > 1e-20 * before)) return;
    double slopes[2][kGridPoints];
    for (int k = scan_.model.searches ? 0 : kGridPoints; k <= kGridPoints; ++k) {
      sums_ = scan_.sums[k];
      sum_row<2>(A_, x_, m_, scan_.weights[k], sums_);
      factor();
      if (k == kGridPoints) break;
      for (const bool restricted : {false, true}) slopes[restricted][k] = slope(scan_.weights[k], restricted);
    }
    effect(out + 6);
    out[8] = L_(y_, x_) * L_(y_, x_) / (L_(y_, x_) * L_(y_, x_) + L_(y_, y_) * L_(y_, y_));
    if (scan_.model.searches & 1) maximise(slopes[true], true, out);
    if (scan_.model.searches & 2) maximise(slopes[false], false, out + 4);
  }

 private:
  // The columns that a likelihood integrates out come first.
  int64_t integrated(bool restricted) const { return restricted ? y_ : scan_.model.random; }
  double residual_count(bool restricted) const { return n_ - (integrated(restricted) - scan_.model.random); }

  // G + the random columns' ridge = L L'. The derivatives of G become inv(L) G' inv(L)'.
  void factor() {
    L_ = sums_.leftCols(m_);
    L_.diagonal().head(scan_.model.random).array() += 1;
    for (int64_t j = 0; j < m_; ++j) {
      for (int64_t k = 0; k < j; ++k) L_.col(j).tail(m_ - j) -= L_(j, k) * L_.col(k).tail(m_ - j);
      L_.col(j).tail(m_ - j) /= L_(j, j) > 0 ? std::sqrt(L_(j, j)) : NAN;
    }
    for (int order = 1; order * m_ < sums_.cols(); ++order) {
      auto M = sums_.middleCols(order * m_, m_);
      for (int side = 0; side < 2; ++side) {
        for (int64_t j = 0; j < m_; ++j) {
          for (int64_t k = 0; k < j; ++k) M.col(j) -= L_(j, k) * M.col(k);
          M.col(j) /= L_(j, j);
        }
        M.transposeInPlace();
      }
    }
  }

  // Of the log-likelihood. The last pivot of L is the root of the residual sum of squares.
  double slope(const RatioWeights& at, bool restricted) const {
    const auto M = sums_.middleCols(m_, m_);
    return -(at.slope + M.diagonal().head(integrated(restricted)).sum() +
             residual_count(restricted) * M(y_, y_)) /
           2;
  }

  double curvature(const RatioWeights& at, bool restricted) const {
    const auto M = sums_.middleCols(m_, m_), N = sums_.rightCols(m_);
    const int64_t k = integrated(restricted);
    const double of_rss = N(y_, y_) + M(y_, y_) * M(y_, y_) - 2 * M.col(y_).squaredNorm();
    const double of_det = N.diagonal().head(k).sum() - M.topLeftCorner(k, k).squaredNorm();
    return -(at.curvature + of_det + residual_count(restricted) * of_rss) / 2;
  }

  template <int Orders>
  void move_to(double t) {
    weights_.set(scan_.d, t);
    sum_pairs<Orders>(A_, weights_, sums_);
    factor();
  }

  double log_likelihood(bool restricted) const {
    const double count = residual_count(restricted), variance = L_(y_, y_) * L_(y_, y_) / count;
    double log_det = -weights_.w.col(0).log().sum() - (restricted ? std::log(squares_) : 0);
    for (int64_t j = 0; j < integrated(restricted); ++j) log_det += 2 * std::log(L_(j, j));
    return -(log_det + count * (1 + std::log(2 * std::numbers::pi * variance))) / 2;
  }

  void effect(double* out) const {
    out[0] = L_(y_, x_) / L_(x_, x_);
    out[1] = L_(y_, y_) / L_(x_, x_) / std::sqrt(residual_count(true));
  }

  // Newton's method on the slope, which bisects when a step would leave the bracket.
  double root(double low, double high, double t, bool restricted) {
    for (int steps = 0; steps < kMostSteps && high - low > 1e-13; ++steps) {
      move_to<3>(t);
      const double first = slope(weights_, restricted), second = curvature(weights_, restricted);
      (first > 0 ? low : high) = t;
      const double next = t - first / second;
      if (second < 0 && std::abs(next - t) < 1e-7) return next;  // which has that error squared
      t = low < next && next < high ? next : (low + high) / 2;
    }
    return t;
  }

  // Writes the ratio and the log-likelihood; for REML, then the effect and its standard error.
  void maximise(const double* slopes, bool restricted, double* out) {
    const auto consider = [&](double t, double ratio) {
      move_to<1>(t);
      const double value = log_likelihood(restricted);
      if (std::isnan(value) || value <= out[1]) return;
      out[0] = ratio, out[1] = value;
      if (restricted) effect(out + 2);
    };
    const double* t = scan_.t;
    if (slopes[0] <= 0) consider(t[0], scan_.model.least);
    for (int k = 0; k + 1 < kGridPoints; ++k) {
      if (!(slopes[k] > 0 && slopes[k + 1] <= 0)) continue;
      const double first = std::lerp(t[k], t[k + 1], slopes[k] / (slopes[k] - slopes[k + 1]));
      const double found = root(t[k], t[k + 1], first, restricted);
      consider(found, std::fmin(std::fmax(std::exp(found), scan_.model.least), scan_.model.most));
    }
    if (slopes[kGridPoints - 1] > 0) consider(t[kGridPoints - 1], scan_.model.most);
  }

  const Scan& scan_;
  Eigen::MatrixXd A_, L_;
  const int64_t n_, m_, x_, y_;
  RatioWeights weights_;
  RatioSums sums_;
  double squares_ = 0;  // of x, less its projection on the fixed covariates
};

}  // namespace

void association(const Workers& workers, const AssociationModel& model, ConstMatrix candidates, double* out) {
  const Scan scan(model);
  const double cycles = 3.0 * scan.A.size() * (scan.A.cols() + 10);
  parallel_rows(workers, candidates.rows, cycles, [&](int64_t begin, int64_t end) {
    Candidate candidate(scan);
    for (int64_t r = begin; r < end; ++r)
      candidate.test(candidates.data + r * candidates.stride, out + r * kAssociationResults);
  });
}

}  // namespace fastgam::FASTGAM_VARIANT
