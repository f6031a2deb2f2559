// The product of two matrices with any strides. Padding, which is last rows and columns of zeros, costs
// little.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

Panels packed(Strided<const double> m) {
  Panels panels(m.rows, m.cols);
  for (int64_t j = 0; j < panels.count(); ++j) {
    const double* from = m.data + j * kLanes * m.col_stride;
    for (int64_t k = 0; k < m.rows; ++k)
      store(panels.panel(j) + k * kLanes,
            gathered(from + k * m.row_stride, m.col_stride, m.cols - j * kLanes));
  }
  return panels;
}

// out = m x, for an `out` and an x that have one column.
void times_vector(Strided<const double> m, Strided<const double> x, Strided<double> out) {
  constexpr int kAtOnce = 4;  // sums that are taken side by side, so that none waits for its last addition
  if (m.row_stride == 1 && m.rows > 1) {
    int64_t i = 0;
    for (; i + kAtOnce * kLanes <= m.rows; i += kAtOnce * kLanes) {
      Vec totals[kAtOnce] = {};
      for (int64_t k = 0; k < m.cols; ++k) {
        for (int v = 0; v < kAtOnce; ++v)
          totals[v] += load(m.data + k * m.col_stride + i + v * kLanes) * x.data[k * x.row_stride];
      }
      for (int v = 0; v < kAtOnce; ++v)
        scatter(out.data + (i + v * kLanes) * out.row_stride, out.row_stride, totals[v], kLanes);
    }
    for (; i < m.rows; i += kLanes) {
      Vec total{};
      for (int64_t k = 0; k < m.cols; ++k)
        total += load(m.data + k * m.col_stride + i, m.rows - i) * x.data[k * x.row_stride];
      scatter(out.data + i * out.row_stride, out.row_stride, total, m.rows - i);
    }
    return;
  }
  const int64_t whole = m.col_stride == 1 && x.row_stride == 1 ? m.cols / kLanes * kLanes : 0;
  for (int64_t i = 0; i < m.rows; ++i) {
    Vec total{};
    for (int64_t k = 0; k < whole; k += kLanes)
      total += load(m.data + i * m.row_stride + k) * load(x.data + k);
    for (int64_t k = whole; k < m.cols; k += kLanes) {
      total += gathered(m.data + i * m.row_stride + k * m.col_stride, m.col_stride, m.cols - k) *
               gathered(x.data + k * x.row_stride, x.row_stride, m.cols - k);
    }
    out.data[i * out.row_stride] = sum(total);
  }
}

void times_matrix(const Workers& workers, Strided<const double> a, Strided<const double> b,
                  Strided<double> out) {
  const Panels right = packed(b);
  const double cycles = double(a.rows) * right.count() * a.cols / 2;
  parallel_for(workers, ceil_div(a.rows, kTileRows), cycles, [&](int64_t t) {
    const int64_t r = t * kTileRows;
    const double* rows[kTileRows];
    for (int i = 0; i < kTileRows; ++i) rows[i] = a.data + std::min(r + i, a.rows - 1) * a.row_stride;
    const auto factor = [&rows, stride = a.col_stride](int i, int64_t k) { return rows[i][k * stride]; };
    const auto emit = [=](int i, int64_t j, Vec v) {
      if (r + i >= a.rows) return;
      double* to = out.data + (r + i) * out.row_stride + j * kLanes * out.col_stride;
      scatter(to, out.col_stride, v, b.cols - j * kLanes);
    };
    for (int64_t first = 0; first < right.count(); first += kTilePanels)
      widest_tile(factor, right, first, right.count(), a.cols, emit);
  });
}

}  // namespace

Extent used_extent(Strided<const double> m) {
  if (m.col_stride != 1 && m.row_stride == 1) {
    const Extent other = used_extent(m.transposed());
    return {other.cols, other.rows, other.is_finite};
  }
  Extent used{0, 0, true};
  for (int64_t i = 0; i < m.rows; ++i) {
    const double* row = m.data + i * m.row_stride;
    Vec sizes{};
    for (int64_t j = 0; j < m.cols; j += kLanes)
      sizes += elementary::abs(gathered(row + j * m.col_stride, m.col_stride, m.cols - j));
    const double size = sum(sizes);
    if (size == 0) continue;
    used.rows = i + 1;
    used.is_finite = used.is_finite && size < elementary::kInfinity;
    int64_t end = m.cols;
    while (end - kLanes >= used.cols && m.col_stride == 1 &&
           sum(elementary::abs(load(row + end - kLanes))) == 0)
      end -= kLanes;
    while (end > used.cols && row[(end - 1) * m.col_stride] == 0) --end;
    used.cols = end;
  }
  return used;
}

void product(const Workers& workers, Strided<const double> a, Strided<const double> b, Strided<double> out) {
  if (out.cols == 1) return times_vector(a, b, out);
  if (out.rows == 1) return times_vector(b.transposed(), a.transposed(), out.transposed());
  const Extent left = used_extent(a), right = used_extent(b);
  if (left.is_finite && right.is_finite) {  // zero times NaN or infinity is not zero
    a.rows = left.rows, b.cols = right.cols;
    a.cols = b.rows = std::min(left.cols, right.rows);
    for (int64_t i = 0; i < out.rows; ++i) {
      for (int64_t j = i < a.rows && a.cols > 0 ? b.cols : 0; j < out.cols; j += kLanes)
        scatter(out.data + i * out.row_stride + j * out.col_stride, out.col_stride, Vec{}, out.cols - j);
    }
  }
  if (a.cols > 0) times_matrix(workers, a, b, out);
}

}  // namespace fastgam::FASTGAM_VARIANT
