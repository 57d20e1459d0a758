#include <array>
#include <string_view>

#include "fastphase/fastphase.h"
#include "testing.hpp"

namespace {

bool last_error_says(const char* words) {
  return std::string_view(fastphase_last_error()).find(words) != std::string_view::npos;
}

double result(const fastphase_plan* plan, int key) {
  double value = -1;
  CHECK(fastphase_get(plan, key, &value) == FASTPHASE_OK);
  return value;
}

}  // namespace

TEST(c_callers_get_the_same_answer) {
  const testing::Case problem({12, 15}, 8, 32);
  fastphase_plan* plan = nullptr;
  CHECK(fastphase_plan_create(2, problem.y_shape.data(), problem.shape.data(), nullptr, nullptr, 0,
                              0, &plan) == FASTPHASE_OK);
  testing::Object x(problem.x.size());
  auto* parts = reinterpret_cast<double*>(x.data());
  CHECK(fastphase_retrieve(plan, problem.y.data(), nullptr, nullptr, parts) == FASTPHASE_OK);
  CHECK(x == testing::solved(problem, 1));
  CHECK(result(plan, FASTPHASE_RESULT_STATUS) == FASTPHASE_EXACT);
  std::array<std::int64_t, 2> winding{};
  CHECK(fastphase_get_winding(plan, winding.data()) == FASTPHASE_OK);
  CHECK(winding[0] == 2 && winding[1] == 2);

  fastphase_set_callback(plan, [](std::int64_t, double, void*) { return 1; }, nullptr);
  CHECK(fastphase_retrieve(plan, problem.y.data(), nullptr, nullptr, parts) == FASTPHASE_OK);
  CHECK(result(plan, FASTPHASE_RESULT_STATUS) == FASTPHASE_FAILED);
  CHECK(result(plan, FASTPHASE_RESULT_ITERATIONS) == 1);
  CHECK(std::string_view(fastphase_get_message(plan)).find("callback") != std::string_view::npos);
  fastphase_plan_destroy(plan);
}

TEST(c_errors_are_codes_with_a_reason) {
  const std::array<std::int64_t, 2> small{4, 4};
  const std::array<std::int64_t, 2> huge{1 << 21, 1 << 21};
  fastphase_plan* plan = nullptr;
  const auto create = [&](const std::int64_t* y_shape, const std::int64_t* x_shape) {
    return fastphase_plan_create(2, y_shape, x_shape, nullptr, nullptr, 0, 0, &plan);
  };
  CHECK(create(small.data(), small.data()) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(last_error_says("too small") && plan == nullptr);
  CHECK(create(nullptr, small.data()) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(create(huge.data(), small.data()) == FASTPHASE_OUT_OF_MEMORY);

  CHECK(create(small.data(), nullptr) == FASTPHASE_OK);
  double value = 0;
  CHECK(fastphase_get(plan, FASTPHASE_RESULT_STATUS, &value) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(fastphase_set(plan, 99, 1) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(fastphase_set(plan, FASTPHASE_METHOD, 6) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(fastphase_set(plan, FASTPHASE_MAX_ITERATIONS, 2.5) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(fastphase_retrieve(nullptr, &value, nullptr, nullptr, &value) ==
        FASTPHASE_INVALID_ARGUMENT);
  CHECK(last_error_says("null"));
  fastphase_plan_destroy(plan);
}

TEST(c_callers_give_a_reference_and_read_the_evidence) {
  testing::Case problem({16, 16}, 8, 0);
  problem.y[70] *= 30;
  fastphase_plan* plan = nullptr;
  CHECK(fastphase_plan_create(2, problem.y_shape.data(), problem.shape.data(), nullptr, nullptr, 0,
                              0, &plan) == FASTPHASE_OK);
  testing::Object x(problem.x.size());
  auto* parts = reinterpret_cast<double*>(x.data());
  CHECK(fastphase_set_reference(plan, parts) == FASTPHASE_INVALID_ARGUMENT);
  x[0] = 1;
  CHECK(fastphase_set_reference(plan, parts) == FASTPHASE_OK);
  CHECK(fastphase_set(plan, FASTPHASE_SEED, 3) == FASTPHASE_OK);
  CHECK(fastphase_set(plan, FASTPHASE_STARTS, 0) == FASTPHASE_INVALID_ARGUMENT);
  CHECK(fastphase_retrieve(plan, problem.y.data(), nullptr, nullptr, parts) == FASTPHASE_OK);
  CHECK(result(plan, FASTPHASE_RESULT_TRUSTED) == 1);
  CHECK(result(plan, FASTPHASE_RESULT_OUTLIERS) == 1);
  std::int64_t outlier = 0;
  CHECK(fastphase_get_outliers(plan, &outlier) == FASTPHASE_OK && outlier == 70);
  std::vector<std::uint8_t> support(x.size());
  CHECK(fastphase_get_support(plan, support.data()) == FASTPHASE_OK && support.back() == 1);
  fastphase_plan_destroy(plan);
}
