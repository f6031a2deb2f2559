// Entries of the inverse Z, from the factor L.
//
// For a run S of columns with the same rows R below them, and Y = L[R, S] inv(L[S, S]):
//   Z[R, S] = -Z[R, R] Y   and   Z[S, S] = inv(L[S, S] L[S, S]') - Y' Z[R, S].
// L has an entry for every pair of R, so working back from the last column needs no others.
#include <Eigen/Core>
#include <algorithm>
#include <utility>

#include "sparse/cholesky.h"

namespace fastgam {
namespace {

using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr int64_t kWidestRun = 96;

// Calls action(a, place) with the place of (rows[a], rows[b]) for each a >= b.
template <typename Action>
void in_column(const Pattern& L, const int32_t* rows, int64_t count, int64_t b, const Action& action) {
  const int64_t start = L.starts[rows[b]], end = L.starts[rows[b] + 1];
  const bool is_full = end - start == L.size() - rows[b];
  const int32_t* all = L.rows.data();
  for (int64_t a = b, at = start; a < count; ++a, ++at) {
    if (is_full) {
      at = start + rows[a] - rows[b];
    } else if (all[at] != rows[a]) {
      at = std::lower_bound(all + at, all + end, rows[a]) - all;
    }
    action(a, at);
  }
}

// A run of one column, without forming Z[R, R].
void invert_column(const Pattern& pattern, int64_t j, const double* L, double* Z) {
  const int64_t start = pattern.starts[j], count = pattern.starts[j + 1] - start - 1;
  const double* y = L + start + 1;
  double *z = Z + start + 1, form = 0;
  std::fill_n(z, count, 0.0);
  for (int64_t b = 0; b < count; ++b) {
    double below = 0;
    in_column(pattern, pattern.rows.data() + start + 1, count, b, [&](int64_t a, int64_t place) {
      if (a != b) z[a] += Z[place] * y[b];
      below += Z[place] * y[a];
    });
    z[b] += below;
    form += y[b] * z[b];
    z[b] /= -L[start];
  }
  Z[start] = (1 + form) / (L[start] * L[start]);
}

RowMatrix product(const Workers& workers, const RowMatrix& left, const RowMatrix& right) {
  RowMatrix out = RowMatrix::Zero(left.rows(), right.cols());
  const ConstMatrix margin{left.data(), left.rows(), left.cols(), left.cols()};
  if (left.size() == 0) return out;
  kernels().project(workers, &margin, 1, nullptr, {right.data(), right.rows(), right.cols(), right.cols()},
                    {out.data(), out.rows(), out.cols(), out.cols()});
  return out;
}

void invert_run(const Workers& workers, const Pattern& pattern, int64_t first, int64_t width, const double* L,
                double* Z) {
  const int64_t below = pattern.starts[first + 1] - pattern.starts[first] - width;
  const int32_t* rows = pattern.rows.data() + pattern.starts[first] + width;
  RowMatrix block = RowMatrix::Zero(width + below, width), gathered(below, below);
  for (int64_t c = 0; c < width; ++c) {
    for (int64_t r = c; r < block.rows(); ++r) block(r, c) = L[pattern.starts[first + c] + r - c];
  }
  for (int64_t b = 0; b < below; ++b) {
    in_column(pattern, rows, below, b,
              [&](int64_t a, int64_t place) { gathered(a, b) = gathered(b, a) = Z[place]; });
  }
  RowMatrix inverse = RowMatrix::Identity(width, width);
  block.topRows(width).triangularView<Eigen::Lower>().solveInPlace(inverse);
  const RowMatrix Y = product(workers, block.bottomRows(below), inverse), ZY = product(workers, gathered, Y);
  block.bottomRows(below) = -ZY;
  block.topRows(width) = product(workers, inverse.transpose(), inverse) + product(workers, Y.transpose(), ZY);
  for (int64_t c = 0; c < width; ++c) {
    for (int64_t r = c; r < block.rows(); ++r) Z[pattern.starts[first + c] + r - c] = block(r, c);
  }
}

// Turns the change in A's column j, less what earlier columns took from it, into the change in L's.
void factor_slope(const Pattern& pattern, int64_t j, const double* L, double* dL) {
  const int64_t start = pattern.starts[j], count = pattern.starts[j + 1] - start - 1;
  const double* l = L + start + 1;
  double* dl = dL + start + 1;
  dL[start] /= 2 * L[start];
  for (int64_t a = 0; a < count; ++a) dl[a] = (dl[a] - l[a] * dL[start]) / L[start];
  for (int64_t b = 0; b < count; ++b) {
    in_column(pattern, pattern.rows.data() + start + 1, count, b,
              [&](int64_t a, int64_t place) { dL[place] -= dl[a] * l[b] + l[a] * dl[b]; });
  }
}

// The derivative of `invert_column`, into a dZ that starts at zero.
void inverse_slope(const Pattern& pattern, int64_t j, const double* L, const double* dL, const double* Z,
                   double* dZ) {
  const int64_t start = pattern.starts[j], count = pattern.starts[j + 1] - start - 1;
  const double pivot = L[start], *l = L + start + 1, *dl = dL + start + 1, *z = Z + start + 1;
  const auto y = [&](int64_t a) { return l[a] / pivot; };
  const auto dy = [&](int64_t a) { return (dl[a] - y(a) * dL[start]) / pivot; };
  double* dz = dZ + start + 1;
  dZ[start] = -2 * dL[start] / (pivot * pivot * pivot);
  for (int64_t b = 0; b < count; ++b) {
    in_column(pattern, pattern.rows.data() + start + 1, count, b, [&](int64_t a, int64_t place) {
      if (a != b) dz[a] -= dZ[place] * y(b) + Z[place] * dy(b);
      dz[b] -= dZ[place] * y(a) + Z[place] * dy(a);
    });
    dZ[start] -= dy(b) * z[b] + y(b) * dz[b];
  }
}

bool joins_next(const Pattern& L, int64_t j) {
  const int64_t count = L.starts[j + 1] - L.starts[j];
  return count == L.starts[j + 2] - L.starts[j + 1] + 1 && L.rows[L.starts[j] + 1] == j + 1;
}

}  // namespace

void SparseCholesky::invert(const Workers& workers, const double* factor, double* inverse) const {
  inverse[0] = -factor[0];
  for (int64_t end = size(), first; end > leaves_; end = first) {
    for (first = end - 1; first > leaves_ && end - first < kWidestRun && joins_next(factor_, first - 1);)
      --first;
    if (end - first >= 4 && factor_.starts[end] - factor_.starts[first] >= 200) {
      invert_run(workers, factor_, first, end - first, factor + 1, inverse + 1);
    } else {
      for (int64_t j = end - 1; j >= first; --j) invert_column(factor_, j, factor + 1, inverse + 1);
    }
  }
  constexpr int64_t kLeavesInTask = 1024;
  const int64_t tasks = (leaves_ + kLeavesInTask - 1) / kLeavesInTask;
  parallel_for(workers, tasks, 40.0 * factor_.starts[leaves_], [&](int64_t task) {
    for (int64_t j = task * kLeavesInTask; j < std::min(leaves_, (task + 1) * kLeavesInTask); ++j)
      invert_column(factor_, j, factor + 1, inverse + 1);
  });
}

void SparseCholesky::inverse_entries(const double* inverse, double* out) const {
  for (int64_t i = 0; i < entries(); ++i) out[i] = inverse[1 + places_[i]];
}

void SparseCholesky::curvature(const double* factor, const double* inverse, const double* direction,
                               double* out) const {
  std::vector<double> dL(factor_.entries()), dZ(factor_.entries());
  for (int64_t i = 0; i < entries(); ++i) dL[places_[i]] += direction[i];
  for (int64_t j = 0; j < size(); ++j) factor_slope(factor_, j, factor + 1, dL.data());
  for (int64_t j = size() - 1; j >= 0; --j)
    inverse_slope(factor_, j, factor + 1, dL.data(), inverse + 1, dZ.data());
  for (int64_t i = 0; i < entries(); ++i) out[i] = (i < size() ? 1 : 2) * dZ[places_[i]];
}

// |inv(L) x|^2. Only the ancestors of x's entries in the elimination tree are reached. `work` is left zero.
double SparseCholesky::solved_form(const double* L, SparseRows X, int64_t r,
                                   std::vector<double>& work) const {
  work.resize(size());
  std::vector<int32_t> reached;
  for (int64_t a = r * X.width; a < (r + 1) * X.width; ++a) {
    work[rank_[X.columns[a]]] += X.values[a];
    for (int32_t j = rank_[X.columns[a]];; j = factor_.rows[factor_.starts[j] + 1]) {
      reached.push_back(j);
      if (factor_.starts[j + 1] - factor_.starts[j] == 1) break;
    }
  }
  std::sort(reached.begin(), reached.end());
  reached.erase(std::unique(reached.begin(), reached.end()), reached.end());
  double form = 0;
  for (const int32_t j : reached) {
    const double solved = std::exchange(work[j], 0) / L[factor_.starts[j]];
    for (int64_t i = factor_.starts[j] + 1; i < factor_.starts[j + 1]; ++i)
      work[factor_.rows[i]] -= L[i] * solved;
    form += solved * solved;
  }
  return form;
}

void SparseCholesky::inverse_forms(const Workers& workers, const double* factor, const double* inverse,
                                   SparseRows X, double* out) const {
  constexpr int64_t kRows = 4096;
  parallel_for(workers, (X.n + kRows - 1) / kRows, 100.0 * X.n * X.width * X.width, [&](int64_t task) {
    std::vector<double> work;
    for (int64_t r = task * kRows; r < std::min(X.n, (task + 1) * kRows); ++r) {
      bool is_selected = true;
      out[r] = 0;
      for (int64_t a = r * X.width; is_selected && a < (r + 1) * X.width; ++a) {
        for (int64_t b = r * X.width; is_selected && b <= a; ++b) {
          const double weight = (a == b ? 1 : 2) * X.values[a] * X.values[b];
          if (weight == 0) continue;
          const auto [column, row] = std::minmax(rank_[X.columns[a]], rank_[X.columns[b]]);
          const int64_t found = place(row, column);
          is_selected = found >= 0;
          out[r] += weight * inverse[1 + found];
        }
      }
      if (!is_selected) out[r] = solved_form(factor + 1, X, r, work);
    }
  });
}

}  // namespace fastgam
