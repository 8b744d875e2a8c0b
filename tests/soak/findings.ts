const MOST_EXAMPLES = 3;

/** What happened, and which rules were broken. Its size does not grow with the number of calls. */
export class Findings {
  readonly seen: Record<string, number> = {};
  readonly broken: Record<string, { times: number; examples: string[] }> = {};

  count(event: string) {
    this.seen[event] = (this.seen[event] ?? 0) + 1;
  }

  check(rule: string, holds: unknown, example: () => string) {
    if (holds) return;
    const breach = (this.broken[rule] ??= { times: 0, examples: [] });
    if (++breach.times <= MOST_EXAMPLES) breach.examples.push(example());
  }
}
