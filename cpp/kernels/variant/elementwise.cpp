// The operations of both kinds of tape that act on each element alone.
#include "kernels/variant/elementary.h"

namespace fastgam::FASTGAM_VARIANT {
namespace {

template <typename Function, typename... Operands>
[[gnu::always_inline]] inline void each(int64_t count, double* out, const Function& function,
                                        Operands... operands) {
  int64_t i = 0;
  for (; i + kLanes <= count; i += kLanes) store(out + i, function(load(operands + i)...));
  if (i < count) store(out + i, function(load(operands + i, count - i)...), count - i);
}

// This is for the C library's functions, which take one number at a time.
template <typename... Doubles, typename... Operands>
void one_by_one(int64_t count, double* out, double (*function)(Doubles...), Operands... operands) {
  for (int64_t i = 0; i < count; ++i) out[i] = function(operands[i]...);
}

template <typename Derivative>
void of_order(int64_t count, double* out, const double* x, double order) {
  if (!(0 <= order && order <= elementary::kHighestOrder)) {
    VectorMap(out, count).setConstant(elementary::kNaN);
    return;
  }
  each(count, out, Derivative(int(order)), x);
}

}  // namespace

void elementwise(Operation operation, int64_t count, double* out, const double* a, const double* b,
                 const double* c) {
  namespace e = elementary;
#define FASTGAM_UNARY(name, formula) \
  case Operation::name:              \
    return each(count, out, [](Vec x) { return formula; }, a);
#define FASTGAM_BINARY(name, formula) \
  case Operation::name:               \
    return each(count, out, [](Vec x, Vec y) { return formula; }, a, b);
#define FASTGAM_FROM_LIBRARY(name) \
  case Operation::name:            \
    return one_by_one<double>(count, out, ::name, a);
  switch (operation) {
    FASTGAM_UNARY(copy, x)
    FASTGAM_UNARY(neg, -x)
    FASTGAM_UNARY(abs, e::abs(x))
    FASTGAM_UNARY(sign, x > 0 ? e::all(1) : x < 0 ? e::all(-1) : x)
    FASTGAM_UNARY(floor, e::by_eigen(x, [](const e::Lanes& v) { return v.floor(); }))
    FASTGAM_UNARY(ceil, e::by_eigen(x, [](const e::Lanes& v) { return v.ceil(); }))
    FASTGAM_UNARY(round, e::by_eigen(x, [](const e::Lanes& v) { return v.rint(); }))
    FASTGAM_UNARY(is_finite, e::truth(e::abs(x) < e::kInfinity))
    FASTGAM_UNARY(sqrt, e::sqrt(x))
    FASTGAM_UNARY(rsqrt, 1 / e::sqrt(x))
    FASTGAM_UNARY(exp, e::exp(x))
    FASTGAM_UNARY(expm1, e::expm1(x))
    FASTGAM_UNARY(log, e::log(x))
    FASTGAM_UNARY(log1p, e::log1p(x))
    FASTGAM_UNARY(logistic, 1 / (1 + e::exp(-x)))
    FASTGAM_BINARY(add, x + y)
    FASTGAM_BINARY(sub, x - y)
    FASTGAM_BINARY(mul, x * y)
    FASTGAM_BINARY(div, x / y)
    FASTGAM_BINARY(max, e::max(x, y))
    FASTGAM_BINARY(min, e::min(x, y))
    FASTGAM_BINARY(lt, e::truth(x < y))
    FASTGAM_BINARY(le, e::truth(x <= y))
    FASTGAM_BINARY(eq, e::truth(x == y))
    FASTGAM_BINARY(ne, e::truth(x != y))
    FASTGAM_BINARY(clear_bits, e::without_last_bits(x, y[0]))
    FASTGAM_FROM_LIBRARY(sin)
    FASTGAM_FROM_LIBRARY(cos)
    FASTGAM_FROM_LIBRARY(tan)
    FASTGAM_FROM_LIBRARY(atan)
    FASTGAM_FROM_LIBRARY(sinh)
    FASTGAM_FROM_LIBRARY(cosh)
    FASTGAM_FROM_LIBRARY(tanh)
    FASTGAM_FROM_LIBRARY(asinh)
    FASTGAM_FROM_LIBRARY(erf)
    FASTGAM_FROM_LIBRARY(erfc)
    case Operation::pow:
      return one_by_one<double, double>(count, out, ::pow, a, b);
    case Operation::atan2:
      return one_by_one<double, double>(count, out, ::atan2, a, b);
    case Operation::log_gamma:
      return of_order<e::LogGamma>(count, out, a, b[0]);
    case Operation::stirling_error:
      return of_order<e::StirlingError>(count, out, a, b[0]);
    case Operation::select:
      return each(count, out, [](Vec x, Vec y, Vec z) { return x != 0 ? y : z; }, a, b, c);
    default:
      return;
  }
#undef FASTGAM_UNARY
#undef FASTGAM_BINARY
#undef FASTGAM_FROM_LIBRARY
}

}  // namespace fastgam::FASTGAM_VARIANT
