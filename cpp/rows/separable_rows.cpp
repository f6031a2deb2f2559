// A loss that is a sum over rows. With q = diag(X A X') and the rows' weights w, tr(A G) is the sum of q w,
// so each method is a tape between two of the matrix's maps.
#include "rows/taped_rows.h"

namespace fastgam {
namespace {

std::string named(const char* tape, bool expected) { return std::string(expected ? "expected_" : "") + tape; }

class SeparableRows final : public TapedRows {
 public:
  using TapedRows::TapedRows;

  void expand(const Workers& workers, const double* x, double* loss, double* gradient, double* G) override {
    move_to(workers, x);
    const auto [score, weights] = spare(K, K * K);
    *loss = run(workers, "expand", {}, {score, weights}, 1)[0];
    X.apply(Map::kRmatvec, workers, 1, score.data, gradient);
    X.apply(Map::kGram, workers, 1, weights.data, G);
  }

  void third(const Workers& workers, bool expected, const double* x, const double* A,
             double* gradient) override {
    move_to(workers, x);
    const auto [q, in_eta] = spare(K * K, K);
    X.apply(Map::kRowQuadratic, workers, 1, A, q.data);
    const std::vector<double> in_theta = run(workers, named("third", expected), {q}, {in_eta}, thetas_);
    X.apply(Map::kRmatvec, workers, 1, in_eta.data, gradient);
    std::fill_n(gradient + X.p, slots_, 0.0);
    std::copy(in_theta.begin(), in_theta.end(), gradient + X.p);
  }

 private:
  // One tape finds what the directions share, and a much shorter one then runs for each of them.
  void along(const Workers& workers, bool expected, const double* x, const double* A, const double* u,
             int64_t m, const double* directions, double* products, double* slopes) override {
    move_to(workers, x);
    const int64_t p = X.p, width = p + slots_;
    const std::string once = named("fourth_shared", expected), repeated = named("fourth", expected);
    const auto [q, pull, shared, moves, weights, in_eta] =
        spare(K * K, K, tape(once).stores, m * K, m * K * K, m * K);
    X.apply(Map::kRowQuadratic, workers, 1, A, q.data);
    X.apply(Map::kMatvec, workers, 1, u, pull.data);
    run(workers, once, {q, pull}, {shared});
    std::vector<double> in_beta(m * p);
    for (int64_t a = 0; a < m; ++a) std::copy_n(directions + a * width, p, in_beta.data() + a * p);
    X.apply(Map::kMatvec, workers, m, in_beta.data(), moves.data);
    for (int64_t a = 0; a < m; ++a) {
      const auto part = [&](Columns all) {
        return Columns{all.data + a * (all.count / m) * X.n, all.count / m};
      };
      const std::vector<double> in_theta =
          run(workers, repeated, {q, pull, part(moves), shared}, {part(in_eta), part(weights)}, thetas_,
              {directions + a * width + p, size_t(thetas_)});
      std::copy(in_theta.begin(), in_theta.end(), products + a * width + p);
    }
    X.apply(Map::kRmatvec, workers, m, in_eta.data, in_beta.data());
    for (int64_t a = 0; a < m; ++a) std::copy_n(in_beta.data() + a * p, p, products + a * width);
    X.apply(Map::kGram, workers, m, weights.data, slopes);
  }
};

}  // namespace

std::unique_ptr<TapedRows> separable_rows(RowData data) {
  return std::make_unique<SeparableRows>(std::move(data));
}

}  // namespace fastgam
