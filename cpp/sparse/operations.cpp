#include "sparse/operations.h"

#include <functional>
#include <numeric>

#include "sparse/cholesky.h"

namespace fastgam {
namespace {

using Operands = std::span<const Array>;

int64_t count(const Array& array) {
  return std::accumulate(array.shape.begin(), array.shape.end(), int64_t(1), std::multiplies());
}

// An array of doubles as its batch of vectors, each of which has `least` entries or more.
template <typename T>
MatrixView<T> vectors(const Array& array, int64_t least) {
  require(array.type == Array::Type::kFloat64 && !array.shape.empty(),
          "an operand must be an array of float64");
  const int64_t length = array.shape.back();
  require(length >= least, "an operand is too short");
  const int64_t rows =
      std::accumulate(array.shape.begin(), array.shape.end() - 1, int64_t(1), std::multiplies());
  return {static_cast<T*>(array.data), rows, length, length};
}

template <typename T>
T* vector(const Array& array, int64_t least) {
  require(array.shape.size() == 1, "an operand must be a vector");
  return vectors<T>(array, least).data;
}

const int32_t* indices(const Array& array, const Shape& shape, int64_t limit) {
  require(array.type == Array::Type::kInt32 && array.shape == shape,
          "indices must be int32, with a row for each row");
  const auto* data = static_cast<const int32_t*>(array.data);
  int32_t low = 0, high = -1;
  for (int64_t i = 0, size = count(array); i < size; ++i)
    low = std::min(low, data[i]), high = std::max(high, data[i]);
  require(low >= 0 && high < limit, "an index is out of range");
  return data;
}

SparseRows sparse_rows(const Array& values, const Array& columns, int64_t p) {
  require(values.shape.size() == 2, "the values must be a matrix");
  return {vectors<double>(values, 0).data, indices(columns, values.shape, p), values.shape[0],
          values.shape[1]};
}

MutableMatrix zeroed(const Array& out, int64_t batch, int64_t least) {
  const MutableMatrix result = vectors<double>(out, least);
  require(result.rows == batch, "the result has the wrong shape");
  std::fill_n(result.data, count(out), 0.0);
  return result;
}

// Calls each(x, y) for the vectors of the batch, except those that are zero.
template <typename Each>
void for_batch(const Workers& workers, ConstMatrix in, MutableMatrix out, double cycles, const Each& each) {
  parallel_for(workers, in.rows, in.rows * cycles, [&](int64_t k) {
    const double* x = in.data + k * in.stride;
    if (std::any_of(x, x + in.cols, [](double v) { return v != 0; })) each(x, out.data + k * out.stride);
  });
}

template <bool Transposed>
void matvec(const Workers& workers, Operands in, int64_t p, const Array& out) {
  const SparseRows Z = sparse_rows(in[0], in[1], p);
  const ConstMatrix from = vectors<const double>(in[4], Transposed ? Z.n : p);
  for_batch(workers, from, zeroed(out, from.rows, Transposed ? p : Z.n), 4.0 * Z.n * Z.width,
            [&](const double* x, double* y) {
              for (int64_t r = 0, a = 0; r < Z.n; ++r) {
                for (; a < (r + 1) * Z.width; ++a)
                  y[Transposed ? Z.columns[a] : r] += Z.values[a] * x[Transposed ? r : Z.columns[a]];
              }
            });
}

// Row r's products, each with its place in gram's result.
struct Products {
  SparseRows Z;
  ConstMatrix D;
  const int32_t* slots;
  int64_t entries, pairs;

  Products(Operands in, int64_t p, const Array& result)
      : Z(sparse_rows(in[0], in[1], p)),
        D(vectors<const double>(in[3], 0)),
        pairs(Z.width * (Z.width - 1) / 2) {
    require(D.rows == Z.n && p <= INT32_MAX, "the dense columns must have a row for each row");
    entries = vectors<double>(result, p + p * D.cols).cols - p * D.cols;
    slots = indices(in[2], {Z.n, pairs}, entries);
  }

  template <typename Entry, typename Border>
  void visit(int64_t r, const Entry& entry, const Border& border) const {
    const double* z = Z.values + r * Z.width;
    const int32_t *columns = Z.columns + r * Z.width, *slot = slots + r * pairs;
    for (int64_t a = 0; a < Z.width; ++a) {
      for (int64_t b = 0; b < a; ++b) entry(*slot++, z[a] * z[b]);
      entry(columns[a], z[a] * z[a]);
      border(entries + columns[a] * D.cols, z[a], D.data + r * D.stride);
    }
  }

  double cycles() const { return Z.n * (4.0 * pairs + Z.width * (20.0 + D.cols)); }
};

void gram(const Workers& workers, Operands in, int64_t p, const Array& out) {
  const Products products(in, p, out);
  const ConstMatrix weights = vectors<const double>(in[4], products.Z.n);
  const int64_t q = products.D.cols;
  for_batch(workers, weights, zeroed(out, weights.rows, 0), products.cycles(),
            [&](const double* w, double* G) {
              for (int64_t r = 0; r < products.Z.n; ++r) {
                const double weight = w[r];
                products.visit(
                    r, [=](int64_t place, double product) { G[place] += weight * product; },
                    [=](int64_t place, double z, const double* __restrict dense) {
                      for (int64_t c = 0; c < q; ++c) G[place + c] += weight * z * dense[c];
                    });
              }
            });
}

void row_quadratic(const Workers& workers, Operands in, int64_t p, const Array& out) {
  constexpr int64_t kRows = 8192;
  const Products products(in, p, in[4]);
  const ConstMatrix from = vectors<const double>(in[4], 0);
  const int64_t n = products.Z.n, q = products.D.cols;
  for_batch(workers, from, zeroed(out, from.rows, n), 0, [&](const double* A, double* forms) {
    parallel_for(workers, (n + kRows - 1) / kRows, products.cycles(), [&](int64_t task) {
      for (int64_t r = task * kRows; r < std::min(n, (task + 1) * kRows); ++r) {
        double form = 0;
        products.visit(
            r, [&](int64_t place, double product) { form += A[place] * product; },
            [&](int64_t place, double z, const double* dense) {
              form += z * std::inner_product(dense, dense + q, A + place, 0.0);
            });
        forms[r] = form;
      }
    });
  });
}

std::shared_ptr<const SparseCholesky> pattern(const Array& handle) {
  require(handle.type == Array::Type::kInt64 && count(handle) == 1, "the handle must be one int64");
  auto found = SparseCholesky::find(*static_cast<const int64_t*>(handle.data));
  require(found != nullptr, "its pattern has been freed; keep the pattern for as long as a program uses it");
  return found;
}

void factor(const Workers&, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  A->factor(vector<const double>(in[1], A->entries()), zeroed(out, 1, A->factor_size()).data);
}

void multiply(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  const ConstMatrix x = vectors<const double>(in[2], A->size());
  A->multiply(workers, vector<const double>(in[1], A->entries()), x, zeroed(out, x.rows, A->size()));
}

void solve(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  const ConstMatrix x = vectors<const double>(in[2], A->size());
  A->solve(workers, vector<const double>(in[1], A->factor_size()), x, zeroed(out, x.rows, A->size()));
}

void invert(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  A->invert(workers, vector<const double>(in[1], A->factor_size()), zeroed(out, 1, A->factor_size()).data);
}

void inverse_entries(const Workers&, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  A->inverse_entries(vector<const double>(in[1], A->factor_size()), zeroed(out, 1, A->entries()).data);
}

void curvature(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  const ConstMatrix both = vectors<const double>(in[1], A->factor_size());
  const ConstMatrix from = vectors<const double>(in[2], A->entries());
  require(both.rows == 2, "the factor and its inverse must be stacked");
  for_batch(workers, from, zeroed(out, from.rows, A->entries()), 50.0 * A->factor_size(),
            [&](const double* x, double* y) { A->curvature(both.data, both.data + both.stride, x, y); });
}

void products(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  const ConstMatrix left = vectors<const double>(in[1], 0), right = vectors<const double>(in[2], 0);
  require(in[1].shape == in[2].shape && left.rows == A->size(), "both sides must have a row for each row");
  A->products(workers, left, right, zeroed(out, 1, A->entries()).data);
}

void inverse_forms(const Workers& workers, Operands in, int64_t, const Array& out) {
  const auto A = pattern(in[0]);
  const SparseRows Z = sparse_rows(in[3], in[4], A->size());
  A->inverse_forms(workers, vector<const double>(in[1], A->factor_size()),
                   vector<const double>(in[2], A->factor_size()), Z, zeroed(out, 1, Z.n).data);
}

}  // namespace

const SparseOperation kSparseOperations[kSparseOperationCount] = {
    {"sparse_matvec", 5, matvec<false>},
    {"sparse_rmatvec", 5, matvec<true>},
    {"sparse_gram", 5, gram},
    {"sparse_row_quadratic", 5, row_quadratic},
    {"sparse_factor", 2, factor},
    {"sparse_multiply", 3, multiply},
    {"sparse_solve", 3, solve},
    {"sparse_invert", 2, invert},
    {"sparse_inverse_entries", 2, inverse_entries},
    {"sparse_curvature", 3, curvature},
    {"sparse_products", 3, products},
    {"sparse_inverse_forms", 5, inverse_forms},
};

}  // namespace fastgam
