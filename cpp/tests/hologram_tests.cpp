#include <string_view>

#include "fastphase/hologram.h"
#include "fastphase/hologram.hpp"
#include "testing.hpp"

namespace {

namespace hologram = fastphase::hologram;
using Field = std::vector<std::complex<float>>;

constexpr std::int64_t kRows = 48;
constexpr std::int64_t kColumns = 70;
constexpr double kTurn = 6.283185307179586;

/// A phase bump under tilted fringes.
struct Fringes {
  Fringes() {
    for (std::int64_t i = 0; i < kRows * kColumns; ++i) {
      const std::int64_t row_number = i / kColumns;
      const auto row = static_cast<double>(row_number);
      const auto column = static_cast<double>(i % kColumns);
      phase.push_back(std::exp(-(std::pow(row - 20, 2) + std::pow(column - 30, 2)) / 50));
      const double angle = phase.back() + (kTurn * ((0.21 * row) - (0.27 * column)));
      image.push_back(static_cast<float>(std::norm(2.0 + std::polar(1.0, angle))));
    }
  }

  std::vector<double> phase;
  std::vector<float> image;
};

Field field_of(const Fringes& scene, int threads) {
  hologram::Options options;
  options.threads = threads;
  hologram::Plan plan(scene.image.data(), {kRows, kColumns}, options);
  Field field(scene.image.size());
  CHECK(plan.retrieve(scene.image.data(), field.data()).trusted());
  CHECK(std::hypot(plan.carrier()[0] - 0.21, plan.carrier()[1] + 0.27) < 1e-3);
  return field;
}

}  // namespace

TEST(a_hologram_gives_its_phase_on_any_threads) {
  const Fringes scene;
  const Field field = field_of(scene, 1);
  CHECK(field == field_of(scene, 3));
  const std::size_t top = (20 * kColumns) + 30;
  const std::size_t ground = (36 * kColumns) + 50;
  CHECK(std::fabs(std::arg(field[top] / field[ground]) - 1) < 0.1);
  CHECK(testing::refuses("two axes", [&] { hologram::Plan(scene.image.data(), {4, 4}); }));
}

TEST(c_callers_get_the_same_hologram) {
  const Fringes scene;
  fastphase_hologram* plan = nullptr;
  const auto create = [&](double pupil) {
    return fastphase_hologram_create(kRows, kColumns, scene.image.data(), nullptr, nullptr, nullptr,
                                     pupil, 0, 0, &plan);
  };
  CHECK(create(7) == FASTPHASE_INVALID_ARGUMENT && plan == nullptr);
  CHECK(create(0) == FASTPHASE_OK);
  double value = 0;
  CHECK(fastphase_hologram_get(plan, FASTPHASE_HOLOGRAM_STATUS, &value) ==
        FASTPHASE_INVALID_ARGUMENT);
  Field field(scene.image.size());
  CHECK(fastphase_hologram_retrieve(plan, scene.image.data(),
                                    reinterpret_cast<float*>(field.data())) == FASTPHASE_OK);
  CHECK(field == field_of(scene, 1));
  CHECK(fastphase_hologram_get(plan, FASTPHASE_HOLOGRAM_STATUS, &value) == FASTPHASE_OK);
  CHECK(value == FASTPHASE_NOISE_LIMITED);
  CHECK(std::string_view(fastphase_hologram_get_message(plan)).find("carrier") !=
        std::string_view::npos);
  fastphase_hologram_destroy(plan);
}

TEST(c_callers_give_a_curvature_and_empties_and_read_where_fringes_are) {
  const Fringes scene;
  const std::array curvature{1e-5, 0.0, 2e-5};
  fastphase_hologram* plan = nullptr;
  CHECK(fastphase_hologram_create_curved(kRows, kColumns, scene.image.data(), nullptr, nullptr,
                                         nullptr, curvature.data(), 0, 0, 1,
                                         &plan) == FASTPHASE_OK);
  CHECK(fastphase_hologram_add_empty(plan, scene.image.data()) == FASTPHASE_OK);
  Field field(scene.image.size());
  std::vector<std::uint8_t> valid(field.size());
  CHECK(fastphase_hologram_retrieve_valid(plan, scene.image.data(),
                                          reinterpret_cast<float*>(field.data()),
                                          valid.data()) == FASTPHASE_OK);
  CHECK(std::abs(field[1000] - 1.0F) < 0.01 && valid[1000] == 1);
  double value = 0;
  CHECK(fastphase_hologram_get(plan, FASTPHASE_HOLOGRAM_CURVATURE_CC, &value) == FASTPHASE_OK &&
        value == 2e-5);
  CHECK(fastphase_hologram_get(plan, FASTPHASE_HOLOGRAM_VISIBILITY, &value) == FASTPHASE_OK);
  CHECK(std::fabs(value - 0.8) < 0.05);
  fastphase_hologram_destroy(plan);
}

TEST(c_callers_propagate_there_and_back) {
  // A beam that stays within the frame.
  testing::Object start;
  for (const double height : Fringes().phase) start.emplace_back(1 + std::pow(height, 4));
  const std::size_t top = (20 * kColumns) + 30;
  testing::Object field = start;
  std::array<double, 2> pixels{};
  for (const double distance : {30.0, -30.0}) {
    CHECK(fastphase_propagate(kRows, kColumns, reinterpret_cast<double*>(field.data()), distance,
                              0.5, 2, 0, pixels.data()) == FASTPHASE_OK);
    CHECK((std::abs(field[top] - start[top]) < 1e-6) == (distance < 0));
  }
  CHECK(pixels[0] == 2);
}
