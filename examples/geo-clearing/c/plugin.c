// Trades only with counterparties whose `location` is within `radius_km`.
#include <math.h>
#include <stdio.h>

#include "helpers.h"

static const double EARTH_RADIUS_KM = 6371;

static long radius_km;

typedef struct {
  double north, east;
} place_t;

// Reads one number that ends at `stop`, as radians. Returns what follows, or NULL.
static const char *angle(const char *text, char stop, double limit, double *radians) {
  char *end;
  double degrees = strtod(text, &end);
  *radians = degrees * M_PI / 180;
  if (end == text || fabs(degrees) > limit) return NULL;
  end += strspn(end, " ");
  return *end == stop ? end + 1 : NULL;
}

static bool locate(const order_t *order, place_t *place) {
  text_t value = attribute(order, literal("location"));
  char text[257] = {0};
  for (size_t i = 0; i < value.len && i + 1 < sizeof text; i++) text[i] = (char)value.ptr[i];
  // Plain decimals only: strtod also takes "nan", which is never farther than anything.
  if (strspn(text, "0123456789+-., ") != value.len) return false;
  const char *rest = angle(text, ',', 90, &place->north);
  return rest && angle(rest, '\0', 180, &place->east);
}

static double distance_km(place_t a, place_t b) {
  double north = sin((b.north - a.north) / 2), east = sin((b.east - a.east) / 2);
  double haversine = north * north + cos(a.north) * cos(b.north) * east * east;
  return 2 * EARTH_RADIUS_KM * asin(sqrt(fmin(haversine, 1)));
}

bool exports_xchange_plugin_clearing_configure(settings_t *settings, text_t *refusal) {
  text_t given = literal("100");
  if (!only_setting(settings, "radius_km", &given, refusal)) return false;
  radius_km = whole_number(given);
  if (radius_km < 0) plugin_string_dup(refusal, "radius_km: must be a whole number");
  return radius_km >= 0;
}

void exports_xchange_plugin_clearing_clear(exports_xchange_plugin_clearing_trade_t *trade, context_t *context,
                                           exports_xchange_plugin_clearing_verdict_t *verdict) {
  place_t here, there;
  bool is_located = locate(&trade->ours, &here) && locate(&trade->theirs, &there);
  double km = is_located ? distance_km(here, there) : INFINITY;
  verdict->tag = EXPORTS_XCHANGE_PLUGIN_CLEARING_VERDICT_ALLOW;
  if (km > (double)radius_km) {
    char reason[40] = "a location is missing or malformed";
    if (is_located) (void)snprintf(reason, sizeof reason, "%ld km away", lround(km));
    verdict->tag = EXPORTS_XCHANGE_PLUGIN_CLEARING_VERDICT_DENY;
    plugin_string_dup(&verdict->val.deny, reason);
  }
  exports_xchange_plugin_clearing_trade_free(trade);
  xchange_plugin_types_context_free(context);
}
