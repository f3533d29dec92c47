/* The benchmark's yardstick: run_burst of _relay/loop/burst.py and its phases, under the flux law, in C. */
#include <math.h>
#include <stdint.h>

typedef int32_t (*Port)(void *context, double duty, double *sample);
typedef struct { double time, current, applied; } Sample;
typedef struct { double flux, others[11]; } Reference;
typedef struct { double time, current, voltage, applied, volt_seconds, flux, flux_target, gap; } Row;
typedef struct {
    double table_step_s, start_v, resistance_ohm, current_offset_a, voltage_offset_v, kp, ki;
    double ramp_v, final_v, settle_s, until_a, deadline_s;
    double supply_v, duty_steps, most_a, saturation_wb, least_a_per_wb, start_flux_wb;
} Settings;

static inline double least(double a, double b) { return a < b ? a : b; }

static inline int exchange(Port port, void *context, double duty, Sample *sample) {
    for (int tries = 0; tries < 3; tries++)
        if (port(context, duty, &sample->time) == 0 && isfinite(sample->current)) return 1;
    return 0;
}

static inline double volt_seconds(const Row *trace, int64_t row, double time_s) {
    while (row > 0 && trace[row].applied > time_s) row--;
    return trace[row].volt_seconds + trace[row].voltage * (time_s - trace[row].applied);
}

/* Returns the rows filled. */
static int64_t run_burst(Port port, void *context, const Settings *given, const Reference *table, int64_t table_rows,
                  Row *trace, int64_t trace_rows) {
    const Settings s = *given;
    const double rows_per_s = 1.0 / s.table_step_s;
    const double steps_per_v = s.duty_steps / s.supply_v, duty_per_step = 1.0 / s.duty_steps;
    double table_s = (table_rows - 1) * s.table_step_s, ramp_v = s.ramp_v, end_s = s.deadline_s;
    double voltage_v = s.start_v, integral_v = s.start_v;
    double start_s = 0, time_s = 0, last_a = 0, charge_c = 0, frozen_since_wb = 0;
    int overcurrents = 0, starved = 0, decayed = 0, settling = 0;
    int64_t rows = 0;
    Sample sample;

    for (int64_t tick = 0; tick < trace_rows; tick++) {
        Row *now = trace + tick;
        double duty = (int64_t)(voltage_v * steps_per_v + 0.5) * duty_per_step;
        if (!exchange(port, context, duty, &sample)) break;
        double current_a = sample.current - s.current_offset_a;
        if (tick == 0) {
            start_s = sample.time;
            now->applied = now->volt_seconds = 0;
        } else {
            double applied_s = sample.applied - start_s;
            if (applied_s < now[-1].applied) applied_s = now[-1].applied;
            now->volt_seconds = volt_seconds(trace, tick - 1, applied_s);
            now->applied = applied_s;
        }
        double step_s = sample.time - start_s - time_s;
        if (!(step_s >= 0)) break;
        time_s = sample.time - start_s;
        now->voltage = duty * s.supply_v + (duty > 0 ? s.voltage_offset_v : 0);

        charge_c += 0.5 * (current_a + last_a) * step_s;
        double flux_wb = s.start_flux_wb - s.resistance_ohm * charge_c + volt_seconds(trace, tick, time_s);
        now->time = time_s, now->current = sample.current, now->flux = flux_wb, now->flux_target = now->gap = NAN;
        rows = tick + 1;

        overcurrents = fabs(sample.current) > s.most_a ? overcurrents + 1 : 0;
        if (current_a != last_a || tick == 0) frozen_since_wb = flux_wb;
        last_a = current_a;
        if (overcurrents >= 3) break;
        starved = flux_wb > 0.5 * s.saturation_wb && current_a < s.least_a_per_wb * flux_wb ? starved + 1 : 0;
        if (starved >= 8) break;
        if (fabs(flux_wb - frozen_since_wb) > 0.6 * s.saturation_wb) break;
        decayed = fabs(current_a) <= s.until_a ? decayed + 1 : 0;
        if (settling && time_s >= end_s && (decayed >= 8 || time_s >= s.deadline_s)) return rows;

        if (step_s > 1e-3 && time_s - step_s < table_s) table_s = 0, ramp_v = INFINITY;
        if (time_s < table_s) {
            double place = time_s * rows_per_s;
            int64_t row = (int64_t)place < table_rows - 2 ? (int64_t)place : table_rows - 2;
            double target_wb = table[row].flux + (place - row) * (table[row + 1].flux - table[row].flux);
            double error_wb = target_wb - flux_wb;
            voltage_v = s.kp * error_wb + integral_v;
            if ((voltage_v < s.supply_v || error_wb < 0) && (voltage_v > 0 || error_wb > 0))
                integral_v += error_wb * least(s.ki * step_s, s.kp);
            now->flux_target = target_wb;
        } else if (!settling) {
            voltage_v = s.resistance_ohm * current_a + ramp_v;
            if (voltage_v >= s.final_v || time_s >= end_s - s.settle_s)
                voltage_v = s.final_v, settling = 1, end_s = time_s + s.settle_s;
        }
        voltage_v = voltage_v > 0 ? least(voltage_v, s.supply_v) : 0;
    }
    port(context, 0.0, &sample.time);
    return rows;
}

void repeat_burst(int64_t repeats, Port port, void *context, const Settings *given, const Reference *table,
                  int64_t table_rows, Row *trace, int64_t trace_rows) {
    while (repeats--) run_burst(port, context, given, table, table_rows, trace, trace_rows);
}
