// A sparse matrix's products with vectors, and its solves. They are bound by memory, so several vectors share
// each reading of the matrix.
#include <algorithm>

#include "sparse/cholesky.h"

namespace fastgam {
namespace {

constexpr int64_t kTogether = 4;

// One entry of each of several vectors.
template <int Count>
struct Entries {
  double values[Count] = {};

  void add(double factor, Entries other) {
    for (int k = 0; k < Count; ++k) values[k] += factor * other.values[k];
  }

  Entries times(double factor) const {
    Entries product;
    for (int k = 0; k < Count; ++k) product.values[k] = factor * values[k];
    return product;
  }
};

// Applies a linear map to each row of `vectors`. map(x) works in place on a few of them, whose entries are
// taken in the given order, or in their own if that is null. Zeros, as of a padded parameter, cost nothing.
template <typename Map>
void map_in_groups(const Workers& workers, int64_t n, const int32_t* order, double cycles,
                   ConstMatrix vectors, MutableMatrix out, const Map& map) {
  std::vector<int64_t> used;
  for (int64_t k = 0; k < vectors.rows; ++k) {
    const double* x = vectors.data + k * vectors.stride;
    if (std::any_of(x, x + n, [](double v) { return v != 0; })) {
      used.push_back(k);
    } else {
      std::fill_n(out.data + k * out.stride, n, 0.0);
    }
  }
  const auto map_group = [&]<int Count>(const int64_t* rows, int64_t count) {
    std::vector<Entries<Count>> x(n);
    for (int64_t j = 0; j < n; ++j) {
      for (int64_t k = 0; k < count; ++k)
        x[j].values[k] = vectors.data[rows[k] * vectors.stride + (order ? order[j] : j)];
    }
    map(x);
    for (int64_t j = 0; j < n; ++j) {
      for (int64_t k = 0; k < count; ++k)
        out.data[rows[k] * out.stride + (order ? order[j] : j)] = x[j].values[k];
    }
  };
  // A few vectors are shared between two threads. A vector's bits do not depend on its group.
  const int64_t total = used.size(), size = total > kTogether ? kTogether : 2,
                tasks = (total + size - 1) / size;
  parallel_for(workers, tasks, cycles * tasks, [&](int64_t task) {
    const int64_t count = std::min(size, total - task * size), *rows = &used[task * size];
    if (count == 1) return map_group.template operator()<1>(rows, count);
    if (count == 2) return map_group.template operator()<2>(rows, count);
    map_group.template operator()<kTogether>(rows, count);
  });
}

}  // namespace

void SparseCholesky::multiply(const Workers& workers, const double* values, ConstMatrix vectors,
                              MutableMatrix out) const {
  const int64_t n = size(), end = entries();
  const int32_t *rows = rows_.data(), *columns = columns_.data();
  map_in_groups(workers, n, nullptr, 5.0 * end, vectors, out, [=]<typename Entry>(std::vector<Entry>& x) {
    std::vector<Entry> y(n);
    for (int64_t j = 0; j < n; ++j) y[j] = x[j].times(values[j]);
    for (int64_t i = n; i < end; ++i) {
      y[rows[i]].add(values[i], x[columns[i]]);
      y[columns[i]].add(values[i], x[rows[i]]);
    }
    x = std::move(y);
  });
}

void SparseCholesky::solve(const Workers& workers, const double* factor, ConstMatrix vectors,
                           MutableMatrix out) const {
  const double* L = factor + 1;
  const int64_t n = size(), *starts = factor_.starts.data();
  const int32_t* rows = factor_.rows.data();
  const auto substitute = [=]<typename Entry>(std::vector<Entry>& x) {
    for (int64_t j = 0; j < n; ++j) {
      const Entry solved = x[j] = x[j].times(1 / L[starts[j]]);
      for (int64_t i = starts[j] + 1; i < starts[j + 1]; ++i) x[rows[i]].add(-L[i], solved);
    }
    for (int64_t j = n - 1; j >= 0; --j) {
      Entry rest = x[j];
      for (int64_t i = starts[j] + 1; i < starts[j + 1]; ++i) rest.add(-L[i], x[rows[i]]);
      x[j] = rest.times(1 / L[starts[j]]);
    }
  };
  map_in_groups(workers, n, order_.data(), 8.0 * factor_size(), vectors, out, substitute);
}

}  // namespace fastgam
