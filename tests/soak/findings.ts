const MOST_EXAMPLES = 3;

/** What happened, and which rules were broken. Its size does not grow with the number of calls. */
export class Findings {
  readonly seen: Record<string, number> = {};
  readonly broken: Record<string, number> = {};

  count(event: string) {
    this.seen[event] = (this.seen[event] ?? 0) + 1;
  }

  check(rule: string, holds: unknown, example: () => string) {
    if (holds) return;
    this.broken[rule] = (this.broken[rule] ?? 0) + 1;
    if (this.broken[rule] <= MOST_EXAMPLES) console.log(`  ${rule}: not so for ${example()}`);
  }
}
