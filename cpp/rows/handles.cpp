#include "rows/handles.h"

#include <mutex>

namespace fastgam {
namespace {

struct Entry {
  std::mutex in_use;
  std::unique_ptr<TapedRows> rows;
};

struct Registry {
  std::mutex mutex;
  std::map<int64_t, std::shared_ptr<Entry>> entries;
  int64_t last = 0;
};

// It is never destroyed, since a program may still be running when the process ends.
Registry& registry() {
  static Registry* const only = new Registry;
  return *only;
}

std::shared_ptr<Entry> find_entry(int64_t handle) {
  std::lock_guard lock(registry().mutex);
  const auto found = registry().entries.find(handle);
  return found == registry().entries.end() ? std::make_shared<Entry>() : found->second;
}

void require_shapes(const std::vector<Operand<double>>& arrays, std::initializer_list<Shape> shapes) {
  const auto has_shape = [](const Operand<double>& array, const Shape& shape) {
    return array.shape == shape;
  };
  require(std::equal(arrays.begin(), arrays.end(), shapes.begin(), shapes.end(), has_shape),
          "an array's shape does not match the rows");
}

}  // namespace

RowsHandle::RowsHandle(std::unique_ptr<TapedRows> rows) {
  const auto entry = std::make_shared<Entry>();
  entry->rows = std::move(rows);
  std::lock_guard lock(registry().mutex);
  number_ = ++registry().last;
  registry().entries[number_] = entry;
}

RowsHandle::~RowsHandle() {
  const std::shared_ptr<Entry> entry = find_entry(number_);
  {
    std::lock_guard lock(registry().mutex);
    registry().entries.erase(number_);
  }
  std::lock_guard lock(entry->in_use);
  entry->rows.reset();
}

void call_rows(const Workers& workers, int64_t handle, std::string_view method, bool expected,
               const std::vector<Operand<double>>& operands, const std::vector<Operand<double>>& results) {
  const std::shared_ptr<Entry> entry = find_entry(handle);
  std::lock_guard lock(entry->in_use);
  require(entry->rows != nullptr, "the rows of this handle are gone");
  TapedRows& rows = *entry->rows;
  const int64_t p = rows.p(), slots = rows.slots(), size = p + slots;
  const auto in = [&](int j) { return operands[j].data; };
  const auto out = [&](int j) { return const_cast<double*>(results[j].data); };
  if (method == "expand") {
    require_shapes(operands, {{size}});
    require_shapes(results, {{}, {p}, {p, p}});
    rows.expand(workers, in(0), out(0), out(1), out(2));
  } else if (method == "in_theta") {
    require_shapes(operands, {{size}});
    require_shapes(results, {{slots}, {slots, size}});
    rows.in_theta(workers, in(0), out(0), out(1));
  } else if (method == "information") {
    require_shapes(operands, {{size}});
    require_shapes(results, {{p, p}});
    rows.information(workers, in(0), out(0));
  } else if (method == "saturation") {
    require_shapes(operands, {{slots + 1}});
    require_shapes(results, {{}, {slots + 1}, {slots + 1, slots + 1}});
    rows.saturation(workers, in(0), out(0), out(1), out(2));
  } else if (method == "third") {
    require_shapes(operands, {{size}, {p, p}});
    require_shapes(results, {{size}});
    rows.third(workers, expected, in(0), in(1), out(0));
  } else {
    require(method == "fourth", "the rows have no such method");
    const int64_t m = operands.size() == 4 && !operands[3].shape.empty() ? operands[3].shape[0] : 0;
    require_shapes(operands, {{size}, {p, p}, {p}, {m, size}});
    require_shapes(results, {{m, m}, {m, p, p}});
    rows.fourth(workers, expected, in(0), in(1), in(2), m, in(3), out(0), out(1));
  }
}

}  // namespace fastgam
