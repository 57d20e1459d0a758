#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <future>

#include "core/thread_pool.hpp"
#include "testing.hpp"

using testing::Case;
using testing::Object;
using testing::solved;

TEST(the_pool_runs_each_task_once) {
  fastphase::ThreadPool pool(4);
  for (int round = 0; round < 2000; ++round) {
    std::vector<int> runs(round % 37);
    pool.run(round % 37, [&](fastphase::Index task, int /*worker*/) { ++runs[task]; });
    CHECK(std::all_of(runs.begin(), runs.end(), [](int count) { return count == 1; }));
  }
}

TEST(any_thread_count_gives_the_same_bits) {
  for (const Case& problem : {Case({96, 80}, 8, 163), Case({12, 20, 24}, 8)}) {
    const Object serial = solved(problem, 1);
    CHECK(problem.error_of(serial) < 1e-7);
    CHECK(solved(problem, 2) == serial);
    CHECK(solved(problem, 5) == serial);
  }
}

TEST(plans_are_made_and_run_side_by_side) {
  std::vector<std::future<double>> errors;
  for (std::int64_t side = 20; side < 26; ++side) {
    errors.push_back(std::async(std::launch::async, [side] {
      const Case problem({side, 2 * side}, 8, 3);
      return problem.error_of(solved(problem, 2));
    }));
  }
  for (auto& error : errors) CHECK(error.get() < 1e-7);
}

TEST(a_plan_survives_fork) {
  const Case problem({64, 64}, 8);
  fastphase::PlanOptions options;
  options.threads = 2;
  fastphase::Plan plan(problem.y_shape, {problem.shape}, options);
  Object before(problem.x.size());
  plan.retrieve(problem.y.data(), before.data());
  const pid_t child = fork();
  if (child == 0) {
    Object after(problem.x.size());
    plan.retrieve(problem.y.data(), after.data());
    _exit(after == before ? 0 : 1);
  }
  int status = -1;
  CHECK(waitpid(child, &status, 0) == child);
  CHECK(status == 0);
}
