// The four maps of a discretised model matrix. Each is a list of products: of every term, or every pair.
#include "kernels/variant/discrete_product.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

struct Term {
  const Margin *begin, *end;
};

// A product, its first place among the coefficients, and its row and that row's mirror image among K x K.
struct Part {
  Product product;
  int64_t place, row, mirror;
  bool is_mirrored;  // it stands for its transpose too
};

std::vector<Term> terms_of(const DiscreteMatrix& X) {
  std::vector<Term> terms;
  for (const Margin* m = X.margins; m != X.margins + X.count; ++m) {
    if (terms.empty() || m->first != terms.back().begin->first) terms.push_back({m, m});
    ++terms.back().end;
  }
  return terms;
}

void append(Factors& factors, Term term, int64_t stride, int64_t lag) {
  for (const Margin* m = term.begin; m != term.end; ++m) factors.push_back({m, m->stride * stride, lag});
}

std::vector<Part> single_terms(const DiscreteMatrix& X) {
  std::vector<Part> parts;
  for (const Term term : terms_of(X)) {
    Factors factors;
    append(factors, term, 1, 0);
    parts.push_back(
        {Product(X, factors), term.begin->first, term.begin->predictor, term.begin->predictor, false});
  }
  return parts;
}

// Later terms come first, since they tend to be the costly ones.
std::vector<Part> pairs_of_terms(const DiscreteMatrix& X) {
  std::vector<Part> parts;
  const std::vector<Term> terms = terms_of(X);
  for (auto a = terms.rbegin(); a != terms.rend(); ++a) {
    for (auto b = X.lag ? terms.rbegin() : a; b != terms.rend(); ++b) {
      Factors factors;
      append(factors, *a, X.p, 0);
      append(factors, *b, 1, X.lag);
      const int64_t j = a->begin->predictor, k = b->begin->predictor, K = X.predictors;
      parts.push_back({Product(X, factors), a->begin->first * X.p + b->begin->first, j * K + k, k * K + j,
                       !X.lag && a != b});
    }
  }
  return parts;
}

struct Task {
  const Part* part;
  int64_t begin, end;
  Eigen::VectorXd sums;
};

// out = the sum over rows of each part, weighted by the mean of its row and mirror row of `weights`.
void sum_over_rows(const Workers& workers, const DiscreteMatrix& X, const std::vector<Part>& parts,
                   const double* weights, double* out) {
  std::vector<Task> tasks;
  double cycles = 0;
  for (const Part& part : parts) {
    // Each chunk pays for a table of cells of its own, so only products with many rows to a cell are cut.
    const double affordable = part.product.cycles() / (16 * part.product.cycles_per_table());
    const Chunks chunks(X.rows, 1 << 15, int64_t(std::min(affordable, 16.0)));
    for (int64_t c = 0; c < chunks.count; ++c) tasks.push_back({&part, chunks.begin(c), chunks.end(c), {}});
    cycles += part.product.cycles();
  }
  parallel_for(workers, tasks.size(), cycles, [&](int64_t i) {
    Task& task = tasks[i];
    const double *w = weights + task.part->row * X.n, *mirror = weights + task.part->mirror * X.n;
    int64_t begin = task.begin;
    while (begin < task.end && w[begin] + mirror[begin] == 0) ++begin;  // padded parameters cost nothing
    if (begin == task.end) return;
    task.sums =
        task.part->product.summed(begin, task.end, [=](int64_t r) { return 0.5 * (w[r] + mirror[r]); });
  });
  for (const Task& task : tasks) {
    if (task.sums.size() == 0) continue;
    double* to = out + task.part->place;
    const double times = 1 + task.part->is_mirrored;
    task.part->product.for_each_place([&](int64_t i, int64_t place) { to[place] += times * task.sums[i]; });
  }
}

// Adds each row's inner product with value(place), for each part, to the part's row of `out`.
template <typename Value>
void inner_products(const Workers& workers, const DiscreteMatrix& X, const std::vector<Part>& parts,
                    const Value& value, double* out) {
  for (const Part& part : parts) {
    Eigen::VectorXd values = Eigen::VectorXd::Zero(part.product.size());
    const double times = 1 + part.is_mirrored;
    part.product.for_each_place(
        [&](int64_t i, int64_t place) { values[i] = times * value(part.place + place); });
    if ((values.array() == 0).all()) continue;
    const Eigen::VectorXd cells = part.product.spread(std::move(values));
    const Chunks chunks(X.rows, 1 << 14, 64);
    parallel_for(workers, chunks.count, part.product.cycles(), [&](int64_t c) {
      part.product.add_inner_products(chunks.begin(c), chunks.end(c), cells, out + part.row * X.n);
    });
  }
}

// Replaces entries (j, k) and (k, j) of a matrix, whose entries are `depth` values each, by their mean.
void symmetrise(double* values, int64_t side, int64_t depth) {
  for (int64_t j = 0; j < side; ++j) {
    for (int64_t k = 0; k < j; ++k) {
      double *a = values + (j * side + k) * depth, *b = values + (k * side + j) * depth;
      for (int64_t i = 0; i < depth; ++i) a[i] = b[i] = 0.5 * (a[i] + b[i]);
    }
  }
}

}  // namespace

void discrete_matvec(const Workers& workers, const DiscreteMatrix& X, int64_t batch, const double* b,
                     double* out) {
  const std::vector<Part> parts = single_terms(X);
  VectorMap(out, batch * X.predictors * X.n).setZero();
  for (int64_t i = 0; i < batch; ++i, b += X.p, out += X.predictors * X.n) {
    inner_products(workers, X, parts, [b](int64_t place) { return b[place]; }, out);
  }
}

void discrete_rmatvec(const Workers& workers, const DiscreteMatrix& X, int64_t batch, const double* v,
                      double* out) {
  const std::vector<Part> parts = single_terms(X);
  VectorMap(out, batch * X.p).setZero();
  for (int64_t i = 0; i < batch; ++i)
    sum_over_rows(workers, X, parts, v + i * X.predictors * X.n, out + i * X.p);
}

void discrete_gram(const Workers& workers, const DiscreteMatrix& X, int64_t batch, const double* w,
                   double* out) {
  const std::vector<Part> parts = pairs_of_terms(X);
  VectorMap(out, batch * X.p * X.p).setZero();
  for (int64_t i = 0; i < batch; ++i, w += X.predictors * X.predictors * X.n, out += X.p * X.p) {
    sum_over_rows(workers, X, parts, w, out);
    symmetrise(out, X.p, 1);
  }
}

void discrete_row_quadratic(const Workers& workers, const DiscreteMatrix& X, int64_t batch, const double* A,
                            double* out) {
  const std::vector<Part> parts = pairs_of_terms(X);
  const int64_t p = X.p, K = X.predictors;
  VectorMap(out, batch * K * K * X.n).setZero();
  for (int64_t i = 0; i < batch; ++i, A += p * p, out += K * K * X.n) {
    const auto symmetric = [=](int64_t place) { return 0.5 * (A[place] + A[place % p * p + place / p]); };
    inner_products(workers, X, parts, symmetric, out);
    symmetrise(out, K, X.n);
  }
}

}  // namespace fastgam::FASTGAM_VARIANT
