import { Route } from './route';

/** Decides how each URL is reached. */
export class Connector {
  readonly #direct = new Route();

  route(_url: Readonly<URL>): Route {
    return this.#direct;
  }

  /** Drops every pooled connection. Those in use close when their reply ends. */
  retire(): void {
    this.#direct.retire();
  }
}
