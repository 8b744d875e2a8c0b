/** Which origins a manager's secrets may travel to. */
export class OriginScope {
  readonly #origins: ReadonlySet<string>;
  readonly #base: string | undefined;

  constructor(baseURL: URL | undefined, trusted: readonly URL[]) {
    this.#origins = new Set([...(baseURL ? [baseURL] : []), ...trusted].map((url) => url.origin));
    this.#base = baseURL?.href;
  }

  get hasBaseURL(): boolean {
    return this.#base !== undefined;
  }

  /** Whether a call that names `url` gets the manager's secrets. With no base URL, every call does. */
  includes(url: Readonly<URL>): boolean {
    return this.#base === undefined || url.href.startsWith(this.#base) || this.#origins.has(url.origin);
  }

  /** Whether secrets that were sent to `from` may follow a redirect to `to`. */
  carries(from: Readonly<URL>, to: Readonly<URL>): boolean {
    return from.origin === to.origin || (this.includes(from) && this.#origins.has(to.origin));
  }

  /** The same, where the request to `sent` was answered from `answered`, whose response names `next`. */
  carriesVia(sent: Readonly<URL>, answered: Readonly<URL>, next: Readonly<URL>): boolean {
    return this.carries(sent, answered) && this.carries(answered, next);
  }
}
