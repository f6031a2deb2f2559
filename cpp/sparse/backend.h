// The library that orders and factors a sparse matrix: CHOLMOD or Eigen, as the build chose.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

namespace fastgam {

// A lower triangle by columns. Each column's rows rise, and its first is on the diagonal.
struct Pattern {
  std::vector<int64_t> starts;
  std::vector<int32_t> rows;

  int64_t size() const { return int64_t(starts.size()) - 1; }
  int64_t entries() const { return starts.back(); }
};

// A = L L'. It is not safe to use from two threads at once.
class Backend {
 public:
  struct Column {
    const int* rows;
    const double* values;
    int64_t count;
    int shift = 0;  // which is to be added to each of the rows
  };

  virtual ~Backend() = default;
  // The number of entries of L, which is known before any of them is computed.
  virtual double factor_entries() const = 0;
  // False if the matrix with these values in its pattern is not positive definite.
  virtual bool factor(std::span<const double> values) = 0;
  // Of the latest L, as in a Pattern. The rows do not depend on the values.
  virtual Column column(int64_t j) const = 0;
};

// The rows, in an order that keeps the factor sparse.
std::vector<int32_t> sparse_order(const Pattern&);
// Does the symbolic analysis, and leaves the rows in their order.
std::unique_ptr<Backend> make_backend(const Pattern&);
std::string backend_name();

}  // namespace fastgam
