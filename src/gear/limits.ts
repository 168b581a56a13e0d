/** Of one app. */
export const MOST_GEARS = 5000;
