#include "sparse/cholesky.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <unordered_map>

#include "kernels/shapes.h"
#include "sparse/leaves.h"

namespace fastgam {
namespace {

struct Registry {
  std::mutex mutex;
  std::unordered_map<int64_t, std::weak_ptr<const SparseCholesky>> alive;
  int64_t last = 0;
};

Registry& registry() {
  static auto* const instance = new Registry;  // never destroyed, since Python may free a pattern at exit
  return *instance;
}

int64_t find_row(const Pattern& pattern, int32_t row, int32_t column) {
  const int64_t start = pattern.starts[column], count = pattern.starts[column + 1] - start;
  if (count == pattern.size() - column) return start + row - column;
  const int32_t *begin = &pattern.rows[start], *found = std::lower_bound(begin, begin + count, row);
  return found != begin + count && *found == row ? found - pattern.rows.data() : -1;
}

Pattern distinct_entries(int64_t n, const std::vector<int32_t>& rows, const std::vector<int32_t>& columns) {
  std::vector<int64_t> ends(n + 1);
  for (const int32_t column : columns) ++ends[column + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<int32_t> bucketed(rows.size());
  for (size_t i = 0; i < rows.size(); ++i) bucketed[ends[columns[i]]++] = rows[i];
  Pattern pattern{{0}, {}};
  for (int64_t j = 0; j < n; ++j) {
    const auto begin = bucketed.begin() + (j ? ends[j - 1] : 0), end = bucketed.begin() + ends[j];
    std::sort(begin, end);
    std::unique_copy(begin, end, std::back_inserter(pattern.rows));
    pattern.starts.push_back(pattern.rows.size());
  }
  return pattern;
}

// Rows with far more entries than most go last. Minimum degree would put them there too, but it takes a time
// that is quadratic in their lengths to find that out.
std::vector<int32_t> choose_order(int64_t n, const std::vector<int32_t>& rows,
                                  const std::vector<int32_t>& columns) {
  std::vector<int32_t> degrees(n), kept_rows, kept_columns;
  for (size_t i = n; i < rows.size(); ++i) ++degrees[rows[i]], ++degrees[columns[i]];
  const double most = std::max(200.0, 20.0 * (rows.size() - n) / n);
  const auto is_light = [&](int32_t j) { return degrees[j] <= most; };
  for (size_t i = 0; i < rows.size(); ++i) {
    if (is_light(rows[i]) == is_light(columns[i]))
      kept_rows.push_back(rows[i]), kept_columns.push_back(columns[i]);
  }
  std::vector<int32_t> order = sparse_order(distinct_entries(n, kept_rows, kept_columns));
  std::stable_partition(order.begin(), order.end(), is_light);
  return order;
}

}  // namespace

SparseCholesky::SparseCholesky(int64_t n, std::span<const int32_t> rows, std::span<const int32_t> columns,
                               double most_entries)
    : rank_(n), rows_(n), columns_(n) {
  std::iota(rows_.begin(), rows_.end(), 0);
  columns_ = rows_;
  for (size_t i = 0; i < rows.size(); ++i) {
    const auto [column, row] = std::minmax(rows[i], columns[i]);
    require(0 <= column && row < n, "an entry is outside the matrix");
    require(column != row, "the diagonal's entries are there already");
    rows_.push_back(row), columns_.push_back(column);
  }
  order_ = choose_order(n, rows_, columns_);
  leaves_ = put_leaves_first(order_, rows, columns);
  for (int64_t j = 0; j < n; ++j) rank_[order_[j]] = j;
  std::vector<int32_t> below(rows_.size()), beside(rows_.size());
  for (size_t i = 0; i < rows_.size(); ++i)
    std::tie(beside[i], below[i]) = std::minmax(rank_[rows_[i]], rank_[columns_[i]]);
  matrix_ = distinct_entries(n, below, beside);
  backend_ = make_backend_with_leaves(matrix_, leaves_);
  if (!(backend_->factor_entries() <= most_entries) || backend_->factor_entries() < n) throw std::bad_alloc();
  // Factoring the identity in this pattern shows where L has entries.
  summed_.resize(matrix_.entries());
  for (int64_t j = 0; j < n; ++j) summed_[matrix_.starts[j]] = 1;
  backend_->factor(summed_);
  factor_.rows.reserve(backend_->factor_entries());
  factor_.starts = {0};
  for (int64_t j = 0; j < n; ++j) {
    const Backend::Column column = backend_->column(j);
    for (int64_t i = 0; i < column.count; ++i) factor_.rows.push_back(column.rows[i] + column.shift);
    factor_.starts.push_back(factor_.rows.size());
  }
  slots_.reserve(rows_.size()), places_.reserve(rows_.size());
  for (size_t i = 0; i < rows_.size(); ++i) {
    slots_.push_back(find_row(matrix_, below[i], beside[i]));
    places_.push_back(beside[i] < leaves_ ? slots_.back() : place(below[i], beside[i]));
    if (places_.back() < 0) throw std::logic_error("the factor lacks an entry of the matrix");
  }
}

std::shared_ptr<SparseCholesky> SparseCholesky::create(int64_t n, std::span<const int32_t> rows,
                                                       std::span<const int32_t> columns,
                                                       double most_entries) {
  require(n > 0 && rows.size() == columns.size() && n < INT32_MAX - int64_t(rows.size()),
          "the matrix must have rows, a column for each entry's row, and fewer than 2^31 entries");
  std::shared_ptr<SparseCholesky> made(new SparseCholesky(n, rows, columns, most_entries));
  std::lock_guard lock(registry().mutex);
  registry().alive[made->handle_ = ++registry().last] = made;
  return made;
}

SparseCholesky::~SparseCholesky() {
  std::lock_guard lock(registry().mutex);
  registry().alive.erase(handle_);
}

std::shared_ptr<const SparseCholesky> SparseCholesky::find(int64_t handle) {
  std::lock_guard lock(registry().mutex);
  const auto found = registry().alive.find(handle);
  return found == registry().alive.end() ? nullptr : found->second.lock();
}

int64_t SparseCholesky::alive() {
  std::lock_guard lock(registry().mutex);
  return registry().alive.size();
}

int64_t SparseCholesky::place(int32_t row, int32_t column) const { return find_row(factor_, row, column); }

void SparseCholesky::factor(const double* values, double* out) const {
  std::lock_guard lock(mutex_);
  std::ranges::fill(summed_, 0.0);
  for (int64_t i = 0; i < entries(); ++i) summed_[slots_[i]] += values[i];
  const bool is_finite = std::ranges::all_of(summed_, [](double v) { return std::isfinite(v); });
  if (!is_finite || !backend_->factor(summed_)) return std::fill(out, out + factor_size(), NAN);
  long double log_det = 0;  // a criterion is compared to its last digits, and has very many of these terms
  for (int64_t j = 0; j < size(); ++j) {
    const Backend::Column column = backend_->column(j);
    std::copy_n(column.values, column.count, out + 1 + factor_.starts[j]);
    log_det += 2 * std::log(column.values[0]);
  }
  out[0] = log_det;
}

void SparseCholesky::products(const Workers& workers, ConstMatrix left, ConstMatrix right,
                              double* out) const {
  constexpr int64_t kEntries = 16384;
  parallel_for(
      workers, (entries() + kEntries - 1) / kEntries, (4.0 + left.cols) * entries(), [&](int64_t task) {
        for (int64_t i = task * kEntries; i < std::min(entries(), (task + 1) * kEntries); ++i) {
          const double* x = left.data + rows_[i] * left.stride;
          out[i] = std::transform_reduce(x, x + left.cols, right.data + columns_[i] * right.stride, 0.0);
        }
      });
}

}  // namespace fastgam
