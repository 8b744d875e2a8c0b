/** Which origins a manager's secrets may travel to. */
export class OriginScope {
  readonly #origins: ReadonlySet<string>;
  readonly #hasBase: boolean;

  constructor(baseURL: URL | undefined, trusted: readonly URL[]) {
    this.#origins = new Set([...(baseURL ? [baseURL] : []), ...trusted].map((url) => url.origin));
    this.#hasBase = baseURL !== undefined;
  }

  /** Whether a call that names `url` gets the manager's secrets. With no base URL, every call does. */
  includes(url: Readonly<URL>): boolean {
    return !this.#hasBase || this.#origins.has(url.origin);
  }

  /** Whether secrets that were sent to `from` may follow a redirect to `to`. */
  carries(from: Readonly<URL>, to: Readonly<URL>): boolean {
    return from.origin === to.origin || (this.includes(from) && this.#origins.has(to.origin));
  }
}
