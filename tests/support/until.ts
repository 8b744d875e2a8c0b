import { setTimeout as delay } from 'node:timers/promises';

/** Resolves once `condition` holds. For states that have no event to wait for. */
export async function until(condition: () => unknown, limit = 5000) {
  for (let waited = 0; !(await condition()); waited += 5) {
    if (waited > limit) throw new Error(`Still false after ${limit} ms: ${condition}`);
    await delay(5);
  }
}
