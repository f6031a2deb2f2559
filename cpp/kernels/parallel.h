// Runs a kernel's tasks on borrowed threads.
#pragma once

#include <cstdint>
#include <functional>

namespace fastgam {

// A source of threads besides the caller's own.
class Workers {
 public:
  virtual void launch(std::function<void()> job) const = 0;

 protected:
  ~Workers() = default;
};

// Starts a thread for each job: for calls from outside XLA, which have no pool to borrow.
const Workers& fresh_threads();

// Starts no thread: for a kernel that is called from within a task.
const Workers& no_threads();

int thread_limit();
void set_thread_limit(int threads);

// Calls task(context, i) for every i below `tasks`, and returns when all have finished. `cycles` is a
// rough cost of the whole job, by which small jobs stay on the calling thread. A task's exception is
// thrown again here.
void run_tasks(const Workers& workers, int64_t tasks, double cycles, void (*task)(const void*, int64_t),
               const void* context);

template <typename Task>
void parallel_for(const Workers& workers, int64_t tasks, double cycles, const Task& task) {
  run_tasks(
      workers, tasks, cycles, [](const void* context, int64_t i) { (*static_cast<const Task*>(context))(i); },
      &task);
}

}  // namespace fastgam
