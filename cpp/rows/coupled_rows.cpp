// A loss of one predictor that couples its rows, as a partial likelihood does. Let S be its gradient in η.
// The tapes give S's derivatives along one, two and three vectors, and run once for each column x of the
// matrix: G's column is X' S'[x], and with z the same column of X A, tr(A G) has the gradient X' Σ S''[x, z].
#include "rows/taped_rows.h"

namespace fastgam {
namespace {

class CoupledRows final : public TapedRows {
 public:
  explicit CoupledRows(RowData data) : TapedRows(std::move(data)) {
    require(K == 1 && thetas_ == 0, "a loss that couples its rows must have one predictor and no parameter");
    const int64_t p = X.p;
    std::vector<double> identity(p * p);
    for (int64_t j = 0; j < p; ++j) identity[j * p + j] = 1;
    columns_ = {column_memory_.of_size(p * X.n), p};
    X.apply(Map::kMatvec, fresh_threads(), p, identity.data(), columns_.data);
    const auto is_zero = [](double v) { return v == 0; };
    while (columns_.count > 0) {  // the padding is left out
      const double* last = one(columns_, columns_.count - 1).data;
      if (!std::all_of(last, last + X.rows, is_zero)) break;
      --columns_.count;
    }
    const int64_t count = tape("shared").stores;
    require(count > 0, "the shared tape must store the gradient");
    shared_ = {shared_memory_.of_size(count * X.n), count};
  }

  void expand(const Workers& workers, const double* x, double* loss, double* gradient, double* G) override {
    prepare(workers, x);
    *loss = loss_;
    X.apply(Map::kRmatvec, workers, 1, shared_.data, gradient);
    const Columns mapped = spare(columns_.count)[0];
    for_each_column(workers, "second", [&](int64_t j) {
      const Columns x_j = one(columns_, j);
      run(workers, "second", {x_j, x_j, x_j, shared_}, {one(mapped, j)});
    });
    project(workers, mapped, G);
  }

  void third(const Workers& workers, bool expected, const double* x, const double* A,
             double* gradient) override {
    require(!expected, "a loss that couples its rows has no expected curvature");
    prepare(workers, x);
    const auto groups = spare(columns_.count, columns_.count, int64_t(1));
    const Columns partners = groups[0], terms = groups[1], total = groups[2];
    X.apply(Map::kMatvec, workers, partners.count, A, partners.data);
    for_each_column(workers, "third", [&](int64_t j) {
      const Columns z_j = one(partners, j);
      run(workers, "third", {one(columns_, j), z_j, z_j, shared_}, {one(terms, j)});
    });
    std::fill_n(total.data, X.rows, 0.0);
    add_columns(terms, total);
    X.apply(Map::kRmatvec, workers, 1, total.data, gradient);
    std::fill_n(gradient + X.p, slots_, 0.0);
  }

 private:
  void along(const Workers& workers, bool expected, const double* x, const double* A, const double* u,
             int64_t m, const double* directions, double* products, double* slopes) override {
    require(!expected, "a loss that couples its rows has no expected curvature");
    prepare(workers, x);
    const int64_t p = X.p, width = p + slots_, count = columns_.count;
    const auto groups = spare(count, count, count, int64_t(3));
    const Columns partners = groups[0], terms = groups[1], mapped = groups[2];
    const Columns pull = one(groups[3], 0), move = one(groups[3], 1), total = one(groups[3], 2);
    X.apply(Map::kMatvec, workers, count, A, partners.data);
    X.apply(Map::kMatvec, workers, 1, u, pull.data);
    for (int64_t r = 0; r < X.rows; ++r) pull.data[r] = -pull.data[r];
    for (int64_t a = 0; a < m; ++a) {
      X.apply(Map::kMatvec, workers, 1, directions + a * width, move.data);
      for_each_column(workers, "fourth", [&](int64_t j) {
        run(workers, "fourth", {one(columns_, j), one(partners, j), move, shared_},
            {one(terms, j), one(mapped, j)});
      });
      run(workers, "third", {pull, move, move, shared_}, {total});
      add_columns(terms, total);
      X.apply(Map::kRmatvec, workers, 1, total.data, products + a * width);
      project(workers, mapped, slopes + a * p * p);
    }
  }

  Columns one(Columns group, int64_t j) const { return {group.data + j * X.n, 1}; }

  // Finds the loss, S, and whatever else all the columns share.
  void prepare(const Workers& workers, const double* x) {
    if (move_to(workers, x)) loss_ = run(workers, "shared", {}, {shared_}, 1)[0];
  }

  template <typename Task>
  void for_each_column(const Workers& workers, const char* name, const Task& task) const {
    parallel_for(workers, columns_.count, double(columns_.count) * X.rows * tape(name).view().length, task);
  }

  void add_columns(Columns terms, Columns total) const {
    for (int64_t j = 0; j < terms.count; ++j) {
      for (int64_t r = 0; r < X.rows; ++r) total.data[r] += terms.data[j * X.n + r];
    }
  }

  // G = X' mapped, which is symmetric but for rounding.
  void project(const Workers& workers, Columns mapped, double* G) const {
    std::fill_n(G, X.p * X.p, 0.0);
    X.apply(Map::kRmatvec, workers, mapped.count, mapped.data, G);
    make_symmetric(G, X.p);
  }

  Scratch column_memory_, shared_memory_;
  Columns columns_, shared_;
  double loss_ = 0;
};

}  // namespace

std::unique_ptr<TapedRows> coupled_rows(RowData data) {
  return std::make_unique<CoupledRows>(std::move(data));
}

}  // namespace fastgam
