#include "rows/taped_rows.h"

namespace fastgam {

TapedRows::TapedRows(RowData data)
    : X(data.X),
      K(X.predictors),
      thetas_(data.thetas),
      slots_(data.slots),
      response_(std::move(data.response)),
      tapes_(std::move(data.tapes)),
      eta_(eta_memory_.of_size(K * X.n)) {
  require(0 <= thetas_ && thetas_ <= slots_ && slots_ < 1 << 16, "there must be a place for each parameter");
  parameters_.assign(thetas_ + 2, 0);
  parameters_.back() = X.rows;
}

bool TapedRows::move_to(const Workers& workers, const double* x) {
  std::copy_n(x + X.p, thetas_, parameters_.begin());
  if (!beta_.empty() && std::equal(beta_.begin(), beta_.end(), x)) return false;
  beta_.clear();
  X.apply(Map::kMatvec, workers, 1, x, eta_);
  beta_.assign(x, x + X.p);
  return true;
}

const CheckedRowTape& TapedRows::tape(const std::string& name) const {
  const auto found = tapes_.find(name);
  if (found == tapes_.end() || !found->second) throw std::invalid_argument("the rows have no tape " + name);
  return *found->second;
}

std::vector<double> TapedRows::run(const Workers& workers, const std::string& name,
                                   std::initializer_list<Columns> own, std::initializer_list<Columns> stores,
                                   int64_t totals, std::span<const double> own_parameters) const {
  const auto append = [this](auto& list, Columns group) {
    for (int64_t j = 0; j < group.count; ++j) list.push_back(group.data + j * X.n);
  };
  std::vector<const double*> in;
  std::vector<double*> out;
  append(in, {eta_, K});
  in.insert(in.end(), response_.begin(), response_.end());
  for (const Columns group : own) append(in, group);
  for (const Columns group : stores) append(out, group);
  std::vector<double> parameters = parameters_, sums(totals);
  parameters.insert(parameters.end(), own_parameters.begin(), own_parameters.end());
  const CheckedRowTape& checked = tape(name);
  checked.require_suits(in.size(), parameters.size(), out.size(), totals);
  kernels().run_row_tape(workers, checked.view(),
                         {X.rows, in.data(), parameters.data(), out.data(), sums.data()});
  return sums;
}

void TapedRows::in_theta(const Workers& workers, const double* x, double* gradient, double* hessian) {
  const int64_t p = X.p, T = thetas_, width = p + slots_;
  std::fill_n(gradient, slots_, 0.0);
  std::fill_n(hessian, slots_ * width, 0.0);
  if (T == 0) return;
  move_to(workers, x);
  const auto [mixed] = spare(T * K);
  const std::vector<double> sums = run(workers, "in_theta", {}, {mixed}, T + T * T);
  std::vector<double> crossed(T * p);
  X.apply(Map::kRmatvec, workers, T, mixed.data, crossed.data());
  for (int64_t t = 0; t < T; ++t) {
    gradient[t] = sums[t];
    std::copy_n(crossed.data() + t * p, p, hessian + t * width);
    std::copy_n(sums.data() + T + t * T, T, hessian + t * width + p);
  }
}

void TapedRows::information(const Workers& workers, const double* x, double* G) {
  move_to(workers, x);
  const auto [weights] = spare(K * K);
  run(workers, "expected_weights", {}, {weights});
  X.apply(Map::kGram, workers, 1, weights.data, G);
}

void TapedRows::saturation(const Workers& workers, const double* point, double* value, double* gradient,
                           double* hessian) {
  const int64_t used = thetas_ + 1, side = slots_ + 1;
  std::copy_n(point, thetas_, parameters_.begin());
  parameters_[thetas_] = point[slots_];
  const std::vector<double> sums = run(workers, "saturation", {}, {}, 1 + used + used * used);
  const auto place = [this](int64_t j) { return j < thetas_ ? j : slots_; };
  *value = sums[0];
  std::fill_n(gradient, side, 0.0);
  std::fill_n(hessian, side * side, 0.0);
  for (int64_t i = 0; i < used; ++i) {
    gradient[place(i)] = sums[1 + i];
    for (int64_t j = 0; j < used; ++j) hessian[place(i) * side + place(j)] = sums[1 + used + i * used + j];
  }
}

void TapedRows::fourth(const Workers& workers, bool expected, const double* x, const double* A,
                       const double* u, int64_t m, const double* directions, double* hessian,
                       double* slopes) {
  const int64_t width = X.p + slots_, square = X.p * X.p;
  std::vector<int64_t> places;  // of the directions that are not padding
  std::vector<double> used;
  for (int64_t a = 0; a < m; ++a) {
    const double* direction = directions + a * width;
    if (std::all_of(direction, direction + X.p + thetas_, [](double v) { return v == 0; })) continue;
    places.push_back(a);
    used.insert(used.end(), direction, direction + width);
  }
  const int64_t count = places.size();
  std::vector<double> products(count * width);
  if (count > 0) along(workers, expected, x, A, u, count, used.data(), products.data(), slopes);
  std::fill_n(hessian, m * m, 0.0);
  for (int64_t a = 0; a < count; ++a) {
    for (int64_t b = 0; b <= a; ++b) {
      double total = 0;
      for (int64_t j = 0; j < width; ++j) total += products[a * width + j] * used[b * width + j];
      hessian[places[a] * m + places[b]] = hessian[places[b] * m + places[a]] = total;
    }
  }
  // The slopes were written side by side. The last moves to its place first, so none is overwritten.
  for (int64_t a = m - 1, next = count - 1; a >= 0; --a) {
    if (next < 0 || places[next] != a) {
      std::fill_n(slopes + a * square, square, 0.0);
      continue;
    }
    if (next != a) std::copy_n(slopes + next * square, square, slopes + a * square);
    --next;
  }
}

}  // namespace fastgam
