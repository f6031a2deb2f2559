// The product of two matrices with any strides. Tiles that padding leaves zero cost nothing.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

// A (depth, cols) matrix as panels, with the sum of each panel's magnitudes.
struct MeasuredPanels {
  Panels panels;
  Eigen::VectorXd sizes;

  MeasuredPanels(Strided<const double> m, int64_t multiple)
      : panels(m.rows, round_up(m.cols, multiple)), sizes(panels.count()) {
    for (int64_t j = 0; j < panels.count(); ++j) {
      const int64_t width = std::clamp<int64_t>(m.cols - j * kLanes, 0, kLanes);
      const double* from = m.data + std::min(j * kLanes, m.cols - 1) * m.col_stride;
      Vec size{};
      for (int64_t k = 0; k < m.rows; ++k) {
        const Vec values = gathered(from + k * m.row_stride, m.col_stride, width);
        store(panels.panel(j) + k * kLanes, values);
        size += elementary::abs(values);
      }
      sizes[j] = sum(size);
    }
  }

  double size(int64_t first, int64_t count) const {
    double total = 0;
    for (int64_t j = first; j < std::min(first + count, panels.count()); ++j) total += sizes[j];
    return total;
  }
};

// out = m x, for an `out` and an x that have one column.
void times_vector(Strided<const double> m, Strided<const double> x, Strided<double> out) {
  if (m.row_stride == 1 && m.rows > 1) {
    for (int64_t i = 0; i < m.rows; i += kLanes) {
      Vec total{};
      for (int64_t k = 0; k < m.cols; ++k)
        total += load(m.data + k * m.col_stride + i, m.rows - i) * x.data[k * x.row_stride];
      scatter(out.data + i * out.row_stride, out.row_stride, total, m.rows - i);
    }
    return;
  }
  for (int64_t i = 0; i < m.rows; ++i) {
    Vec total{};
    for (int64_t k = 0; k < m.cols; k += kLanes) {
      total += gathered(m.data + i * m.row_stride + k * m.col_stride, m.col_stride, m.cols - k) *
               gathered(x.data + k * x.row_stride, x.row_stride, m.cols - k);
    }
    out.data[i * out.row_stride] = sum(total);
  }
}

}  // namespace

void product(const Workers& workers, Strided<const double> a, Strided<const double> b, Strided<double> out) {
  if (out.cols == 1) return times_vector(a, b, out);
  if (out.rows == 1) return times_vector(b.transposed(), a.transposed(), out.transposed());
  const MeasuredPanels left(a.transposed(), kTileRows), right(b, kLanes);
  const int64_t depth = a.cols, count = right.panels.count(), tiles = ceil_div(out.rows, kTileRows);
  int64_t used_tiles = 0;
  for (int64_t t = 0; t < tiles; ++t)
    used_tiles += left.size(t * kTileRows / kLanes, kTileRows / kLanes) != 0;
  const double cycles = double(used_tiles) * kTileRows * count * depth / 2;
  parallel_for(workers, tiles, cycles, [&](int64_t t) {
    const int64_t r = t * kTileRows, stride = left.panels.stride();
    const double* columns = left.panels.panel(r / kLanes);
    const auto factor = [=](int i, int64_t k) {
      return columns[i / kLanes * stride + k * kLanes + i % kLanes];
    };
    const auto emit = [&](int i, int64_t j, Vec v) {
      if (r + i >= out.rows) return;
      double* to = out.data + (r + i) * out.row_stride + j * kLanes * out.col_stride;
      scatter(to, out.col_stride, v, out.cols - j * kLanes);
    };
    const double left_size = left.size(r / kLanes, kTileRows / kLanes);
    for (int64_t first = 0; first < count; first += kTilePanels) {
      // Zero times NaN or infinity is not zero, so such a tile is not skipped.
      const bool is_zero = left_size * right.size(first, kTilePanels) == 0;
      widest_tile(factor, right.panels, first, count, is_zero ? 0 : depth, emit);
    }
  });
}

}  // namespace fastgam::FASTGAM_VARIANT
