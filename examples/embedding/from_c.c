/* Measures a small object and gets it back, through the C interface. */
#include <fastphase/fastphase.h>
#include <stdio.h>

int main(void) {
  const int64_t x_shape[] = {2, 2};
  const int64_t y_shape[] = {4, 4};
  const double truth[] = {10, 0, 1, 2, -1, 0.5, 0.25, -1};
  double y[16];
  double x[8];
  fastphase_plan* plan = NULL;

  if (fastphase_measure(2, x_shape, truth, y_shape, y) != FASTPHASE_OK ||
      fastphase_plan_create(2, y_shape, x_shape, NULL, NULL, 0, 0, &plan) != FASTPHASE_OK ||
      fastphase_retrieve(plan, y, NULL, NULL, x) != FASTPHASE_OK) {
    fprintf(stderr, "%s\n", fastphase_last_error());
    fastphase_plan_destroy(plan);
    return 1;
  }
  printf("%s\nx[0, 1] = %.6f%+.6fi\n", fastphase_get_message(plan), x[2], x[3]);
  fastphase_plan_destroy(plan);
  return 0;
}
