const DIRECTIVE = /([^\s,="]+)(?:=(?:"([^"]*)"?|([^\s,]*)))?/g;

/** A message's Cache-Control (RFC 9111 §5.2). Names are in lower case, and of two with one name the first counts. */
export class CacheDirectives {
  readonly #values = new Map<string, string | undefined>();

  constructor({ 'cache-control': header, pragma = '' }: Readonly<Record<string, string | undefined>>) {
    const text = header ?? (/no-cache/i.test(pragma) ? 'no-cache' : '');
    for (const [, written = '', quoted, plain] of text.matchAll(DIRECTIVE)) {
      const name = written.toLowerCase();
      if (!this.#values.has(name)) this.#values.set(name, quoted ?? plain);
    }
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  /** Undefined if the directive is absent, `bare` if it has no argument, and 0 if that is not a number. */
  seconds(name: string, bare = 0): number | undefined {
    if (!this.#values.has(name)) return undefined;
    const value = this.#values.get(name);
    if (value === undefined) return bare;
    return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) : 0; // §1.2.2
  }
}
