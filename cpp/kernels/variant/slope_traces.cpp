// The traces of the curvature's slopes. Slopes that are zero, and P's last rows and columns if they are, are
// padding, and take no arithmetic.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

Strided<const double> corner(const double* data, int64_t stride, int64_t rows, int64_t cols) {
  return {data, rows, cols, stride, 1};
}

Strided<const double> reading(const RowMatrix& m) { return corner(m.data(), m.cols(), m.rows(), m.cols()); }

RowMatrix times(const Workers& workers, Strided<const double> a, Strided<const double> b) {
  RowMatrix result(a.rows, b.cols);
  product(workers, a, b, {result.data(), a.rows, b.cols, b.cols, 1});
  return result;
}

double dot(const double* a, const double* b, int64_t count) {
  Vec totals[4] = {};  // so that no addition waits for the one before
  int64_t i = 0;
  for (; i + 4 * kLanes <= count; i += 4 * kLanes) {
    for (int v = 0; v < 4; ++v) totals[v] += load(a + i + v * kLanes) * load(b + i + v * kLanes);
  }
  for (; i < count; i += kLanes) totals[0] += load(a + i, count - i) * load(b + i, count - i);
  return sum((totals[0] + totals[1]) + (totals[2] + totals[3]));
}

}  // namespace

void slope_traces(const Workers& workers, const SlopeTraces& given, double* out) {
  const int64_t m = given.count, p = given.P.rows, r = given.left.rows;
  VectorMap(out, m * (m + r)).setZero();
  const Extent extent = used_extent(corner(given.P.data, p, p, p));
  const int64_t used = std::max(extent.rows, extent.cols);
  if (used == 0) return;
  const int64_t rows = used_extent(corner(given.left.data, p, r, used)).rows, square = used * used;
  Eigen::Matrix<int64_t, Eigen::Dynamic, 1> places(m);
  int64_t count = 0;
  for (int64_t a = 0; a < m; ++a) {
    if (used_extent(corner(given.slopes + a * p * p, p, used, used)).rows > 0) places[count++] = a;
  }
  const auto P = corner(given.P.data, p, used, used);
  RowMatrix whitened(count, square), weighted(given.B_is_scalar ? 0 : count, square);
  parallel_for(workers, count, 3.0 * count * square * used / kLanes, [&](int64_t a) {
    const Workers& alone = no_threads();
    const RowMatrix half = times(alone, corner(given.slopes + places[a] * p * p, p, used, used), P);
    product(alone, P.transposed(), reading(half), {&whitened(a, 0), used, used, used, 1});
    const auto g = corner(&whitened(a, 0), used, used, used);
    if (!given.B_is_scalar)
      product(alone, g, corner(given.B, p, used, used), {&weighted(a, 0), used, used, used, 1});
    if (rows == 0) return;
    const RowMatrix mapped = times(alone, corner(given.left.data, p, rows, used), g);
    for (int64_t i = 0; i < rows; ++i)
      out[places[a] * (m + r) + m + i] = dot(&mapped(i, 0), given.right.data + i * p, used);
  });
  const RowMatrix& second = given.B_is_scalar ? whitened : weighted;
  constexpr int64_t kStretch = 1024;  // so much of every slope stays in cache
  for (int64_t first = 0; first < square; first += kStretch) {
    for (int64_t a = 0; a < count; ++a) {
      for (int64_t b = 0; b < count; ++b) {
        const double part = dot(&whitened(a, first), &second(b, first), std::min(kStretch, square - first));
        out[places[a] * (m + r) + places[b]] += given.B_is_scalar ? *given.B * part : part;
      }
    }
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
