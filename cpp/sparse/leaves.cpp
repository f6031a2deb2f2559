#include "sparse/leaves.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernels/parallel.h"

namespace fastgam {
namespace {

constexpr int32_t kLongestLeaf = 128;
constexpr int64_t kTasks = 32, kAhead = 16;

// The leaves' columns of L are A's, scaled. The library factors the Schur complement of the rest.
class WithLeaves final : public Backend {
 public:
  WithLeaves(const Pattern& matrix, int64_t leaves)
      : matrix_(matrix), leaves_(leaves), size_(matrix.size() - leaves), values_(matrix.starts[leaves]) {
    list_updates();
    find_complement();
    if (size_ > 0) rest_ = make_backend(complement_);
  }

  double factor_entries() const override { return values_.size() + (rest_ ? rest_->factor_entries() : 0); }

  bool factor(std::span<const double> values) override {
    for (int64_t j = 0; j < leaves_; ++j) {
      const int64_t start = matrix_.starts[j];
      if (!(values[start] > 0)) return false;
      const double share = 1 / (values_[start] = std::sqrt(values[start]));
      for (int64_t i = start + 1; i < matrix_.starts[j + 1]; ++i) values_[i] = values[i] * share;
    }
    if (!rest_) return true;
    std::vector<double> complement(complement_.entries());
    parallel_for(fresh_threads(), kTasks, 30.0 * updates_.size(), [&](int64_t task) {
      std::vector<double> sums(size_);
      for (int64_t c = task; c < size_; c += kTasks) fill_column(c, values, sums, complement);
    });
    return rest_->factor(complement);
  }

  Column column(int64_t j) const override {
    if (j < leaves_) {
      const int64_t start = matrix_.starts[j];
      return {&matrix_.rows[start], &values_[start], matrix_.starts[j + 1] - start};
    }
    Column column = rest_->column(j - leaves_);
    column.shift = leaves_;
    return column;
  }

 private:
  // The entries of one leaf, from the row of the column that it updates down.
  struct Update {
    int32_t begin, end;
  };

  void list_updates() {
    update_starts_.assign(size_ + 1, 0);
    const auto for_each_entry = [this](const auto& action) {
      for (int64_t j = 0; j < leaves_; ++j) {
        const int32_t end = matrix_.starts[j + 1];
        for (int32_t i = matrix_.starts[j] + 1; i < end; ++i)
          action(matrix_.rows[i] - leaves_, Update{i, end});
      }
    };
    for_each_entry([this](int64_t c, Update) { ++update_starts_[c + 1]; });
    std::partial_sum(update_starts_.begin(), update_starts_.end(), update_starts_.begin());
    updates_.resize(update_starts_.back() + kAhead);
    std::vector<int64_t> next = update_starts_;
    for_each_entry([&](int64_t c, Update update) { updates_[next[c]++] = update; });
  }

  // Calls action(update) for each that column c of the complement gets. They lie far apart in memory.
  template <typename Action>
  void for_each_update(int64_t c, const Action& action) const {
    for (int64_t u = update_starts_[c]; u < update_starts_[c + 1]; ++u) {
      const Update ahead = updates_[u + kAhead];
      for (const int32_t place : {ahead.begin, ahead.end}) {
        __builtin_prefetch(matrix_.rows.data() + place);
        __builtin_prefetch(values_.data() + place);
      }
      action(updates_[u]);
    }
  }

  void find_complement() {
    complement_.starts = {0};
    std::vector<int32_t> last_column(size_, -1);  // in which each row was found
    for (int32_t c = 0; c < size_; ++c) {
      const auto include = [&](Update entries) {
        for (int32_t i = entries.begin; i < entries.end; ++i) {
          const int32_t row = matrix_.rows[i] - leaves_;
          if (last_column[row] != c) last_column[row] = c, complement_.rows.push_back(row);
        }
      };
      include({int32_t(matrix_.starts[leaves_ + c]), int32_t(matrix_.starts[leaves_ + c + 1])});
      for_each_update(c, include);
      std::sort(complement_.rows.begin() + complement_.starts.back(), complement_.rows.end());
      complement_.starts.push_back(complement_.rows.size());
    }
  }

  // `sums` has a zero for each row of the complement, and is left so.
  void fill_column(int64_t c, std::span<const double> values, std::vector<double>& sums,
                   std::vector<double>& complement) const {
    for (int64_t i = matrix_.starts[leaves_ + c]; i < matrix_.starts[leaves_ + c + 1]; ++i)
      sums[matrix_.rows[i] - leaves_] = values[i];
    for_each_update(c, [&](Update update) {
      const double top = values_[update.begin];
      for (int32_t i = update.begin; i < update.end; ++i) sums[matrix_.rows[i] - leaves_] -= top * values_[i];
    });
    for (int64_t i = complement_.starts[c]; i < complement_.starts[c + 1]; ++i) {
      complement[i] = sums[complement_.rows[i]];
      sums[complement_.rows[i]] = 0;
    }
  }

  const Pattern& matrix_;
  const int64_t leaves_, size_;  // the complement's size
  std::vector<double> values_;   // of the leaves' columns of L
  std::vector<int64_t> update_starts_;
  std::vector<Update> updates_;
  Pattern complement_;
  std::unique_ptr<Backend> rest_;
};

}  // namespace

int64_t put_leaves_first(std::vector<int32_t>& order, std::span<const int32_t> rows,
                         std::span<const int32_t> columns) {
  const int64_t n = order.size();
  std::vector<int32_t> rank(n), below(n), before(n);  // the last two count each column's neighbours
  for (int64_t j = 0; j < n; ++j) rank[order[j]] = j;
  for (size_t i = 0; i < rows.size(); ++i) {
    const bool row_is_later = rank[rows[i]] > rank[columns[i]];
    ++before[row_is_later ? rows[i] : columns[i]];
    ++below[row_is_later ? columns[i] : rows[i]];
  }
  const auto is_leaf = [&](int32_t j) { return before[j] == 0 && below[j] < kLongestLeaf; };
  const auto is_alone = [&](int32_t j) { return before[j] + below[j] == 0; };  // as padding is
  const int64_t leaves = std::ranges::count_if(order, is_leaf),
                alone = std::ranges::count_if(order, is_alone);
  if (3 * (leaves - alone) < 2 * (n - alone)) return 0;
  std::stable_partition(order.begin(), order.end(), is_leaf);
  return leaves;
}

std::unique_ptr<Backend> make_backend_with_leaves(const Pattern& pattern, int64_t leaves) {
  return leaves > 0 ? std::make_unique<WithLeaves>(pattern, leaves) : make_backend(pattern);
}

}  // namespace fastgam
