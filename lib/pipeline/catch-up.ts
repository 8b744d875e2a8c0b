import { nextTurn } from '../../core/next-turn';

const INTERVAL = 500;

let caughtUpAt = -Infinity;
let catchingUp: Promise<void> | undefined;

/**
 * Lets the event loop go round once, unless it has lately. A process that has been busy, as in `execSync`, does not
 * know yet which of its idle connections have closed, and a request that may be sent only once must not take one.
 */
export function catchUp(): Promise<void> | undefined {
  if (Math.abs(performance.now() - caughtUpAt) < INTERVAL) return undefined;
  return (catchingUp ??= goRound());
}

async function goRound(): Promise<void> {
  await nextTurn();
  await nextTurn();
  [caughtUpAt, catchingUp] = [performance.now(), undefined];
}
