#include "kernels/binning.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace fastgam {
namespace {

// An even grid, much finer than the bins, whose cells say which edges a value could lie between.
class Guide {
 public:
  Guide(const double* edges, int64_t m)
      : edges_(edges, edges + m),
        cells_(8 * m),
        density_(cells_ / (edges[m - 1] - edges[0])),
        before_(cells_ + 2) {
    if (!std::isfinite(density_)) density_ = 0;
    for (const double edge : edges_) ++before_[cell(edge) + 1];
    for (int64_t c = 0; c <= cells_; ++c) before_[c + 1] += before_[c];
    edges_.push_back(NAN);  // which is at or below no value
  }

  int64_t bin(double x) const {
    const int64_t c = cell(x), first = before_[c], last = before_[c + 1];
    if (last - first <= 1) return first + (edges_[first] <= x);
    return std::upper_bound(&edges_[first], &edges_[last], x) - edges_.data();
  }

 private:
  int64_t cell(double x) const {
    return int64_t(std::min(double(cells_), std::max(0.0, (x - edges_[0]) * density_)));
  }

  std::vector<double> edges_;
  int64_t cells_;
  double density_;
  std::vector<uint16_t> before_;  // how many edges lie in earlier cells
};

}  // namespace

void assign_bins(const Workers& workers, const double* x, int64_t n, const double* edges, int64_t m,
                 uint16_t* index, double* sums, double* counts) {
  constexpr int64_t kChunks = 8;
  const Guide guide(edges, m);
  std::vector<double> totals(kChunks * 2 * (m + 1));
  const auto task = [&](int64_t chunk) {
    double* own = &totals[chunk * 2 * (m + 1)];
    for (int64_t i = n * chunk / kChunks, end = n * (chunk + 1) / kChunks; i < end; ++i) {
      const int64_t bin = guide.bin(x[i]);
      index[i] = uint16_t(bin);
      own[2 * bin] += x[i] - edges[0];
      own[2 * bin + 1] += 1;
    }
  };
  parallel_for(workers, kChunks, 12.0 * n, task);
  for (int64_t bin = 0; bin <= m; ++bin) {
    sums[bin] = counts[bin] = 0;
    for (int64_t chunk = 0; chunk < kChunks; ++chunk) {
      sums[bin] += totals[2 * (chunk * (m + 1) + bin)];
      counts[bin] += totals[2 * (chunk * (m + 1) + bin) + 1];
    }
  }
}

}  // namespace fastgam
