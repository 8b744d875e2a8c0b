import type { ServerResponse } from 'node:http';
import { json, reply, serve, type Received } from '../support/server';
import { maySeeSecrets, ORIGINS, type Case } from './cases';

export const INVARIANTS = {
  secrets: 'no secret reaches a URL that an untrusted origin chose',
  post: 'no POST is acted on twice',
  callers: "no caller gets another's data, or is sent as another",
  nonce: 'no nonce comes twice',
  kind: 'a call stays its kind',
  outcome: 'a call fails, or gets stale data, only if a server gave it cause',
};

/** One call as the servers see it. Calls run one at a time, so they know whose each request is. */
export class Visit {
  readonly log: string[] = [];
  readonly violations: [invariant: string, detail: string][] = [];
  /** The statuses and error codes that the servers have given it cause to fail with. */
  readonly causes = new Set<number | string>();
  readonly faultedSteps = new Set<number>();
  postsActedOn = 0;
  streamsBegun = 0;

  constructor(
    readonly drawn: Case,
    readonly caller: string,
    readonly number: number,
  ) {}

  check(holds: boolean, invariant: keyof typeof INVARIANTS, detail: string) {
    if (!holds) this.violations.push([INVARIANTS[invariant], detail]);
  }
}

/** Three origins that play the route of `visit`, and check each request that they get. */
export class Servers {
  visit: Visit;
  readonly urls: Record<string, string> = {};
  readonly #nonces = new Set<string>();
  readonly #usedSockets = new WeakSet<object>();
  #serial = 0;

  static async start() {
    const servers = new Servers();
    for (const name of ORIGINS) {
      const { url, requests } = await serve((request, response) => {
        requests.length = 0; // A long run would otherwise keep them all.
        servers.#handle(request, response);
      });
      servers.urls[name] = url;
    }
    return servers;
  }

  urlOf({ seed, route }: Case, index: number) {
    return `${this.urls[route[index].origin]}/${seed}/${index}`;
  }

  #handle(request: Received, response: ServerResponse) {
    const { socket } = request.raw;
    const isReused = this.#usedSockets.has(socket);
    this.#usedSockets.add(socket);
    const owners = ownersOf('secret', textOf(request));
    if (request.url === '/token') {
      return json({ access_token: `secret-${owners[0]}-${++this.#serial}`, token_type: 'Bearer' })(request, response);
    }

    const { visit } = this;
    const index = Number(/^\/\d+\/(\d+)/.exec(request.url)[1]);
    const label = `${request.method} to step ${index}`;
    const everyOwner = [...new Set([...owners, ...ownersOf('cookie', request.headers.cookie)])];
    const other = everyOwner.find((owner) => owner !== visit.caller);
    // A jar's cookies go by their own domain rules, and all three origins are on one host.
    visit.check(owners.length === 0 || maySeeSecrets(visit.drawn, index), 'secrets', `${label}: ${textOf(request)}`);
    visit.check(!other, 'callers', `${label} was sent as ${other}`);
    const nonce = nonceOf(request);
    visit.check(!this.#nonces.has(nonce), 'nonce', `${label} repeats ${nonce}`);
    if (nonce) this.#nonces.add(nonce);

    const outcome = this.#respond(request, response, index, isReused, everyOwner);
    visit.log.push(`${label}, as ${everyOwner.join(' and ') || 'nobody'}: ${outcome}`);
    // Only these tell a client that the server has done nothing.
    if (request.method === 'POST' && ![401, 307, 308].includes(outcome as number)) {
      visit.check(++visit.postsActedOn === 1, 'post', label);
    }
  }

  #respond(request: Received, response: ServerResponse, index: number, isReused: boolean, owners: string[]) {
    const { drawn, caller, causes, faultedSteps, number } = this.visit;
    const { exit } = drawn.route[index];
    const send = (status: number, headers = {}) => (reply(status, headers)(request, response), status);
    const challenge = {
      'www-authenticate':
        { basic: 'Basic realm="r"', digest: `Digest realm="r", qop="auth", nonce="${++this.#serial}"` }[
          drawn.authenticator
        ] ?? 'Bearer',
    };
    // A password is sent only once it has been asked for.
    if (index === 0 && ['basic', 'digest'].includes(drawn.authenticator) && !request.headers.authorization) {
      return send(401, challenge);
    }

    const fault = faultedSteps.has(index) ? 'none' : drawn.route[index].fault;
    faultedSteps.add(index);
    if (fault === '401' || fault === '503') {
      causes.add(Number(fault));
      return send(Number(fault), challenge);
    }
    if (fault === 'wrong 304' && request.headers['if-none-match']) return send(304, { etag: '"other"' });
    if (fault === 'hang-up' || (fault === 'closed' && isReused)) {
      // An idempotent request that meets a closed keep-alive connection is sent again, even with retries off.
      if (!isReused || request.method === 'POST') causes.add('ERR_NETWORK');
      request.raw.socket.destroy();
      return fault;
    }

    const next = exit === 'end' ? undefined : this.urlOf(drawn, index + 1);
    if (typeof exit === 'number') return send(exit, { location: next });
    if (exit === 'location') return send(202, { location: next });
    if (exit === 'monitor') return send(202, { 'operation-location': next });
    if (exit === 'body') return (json({ next }, 202)(request, response), 202);
    if (exit === 'result') return (json({ status: 'Succeeded', resourceLocation: next })(request, response), 200);
    const mayWait = fault === 'pending' && drawn.method !== 'POST';
    if (mayWait && drawn.kind === 'waiting download') return send(404);
    const isPending = mayWait && drawn.kind === 'poll';
    const body = JSON.stringify({ step: index, owners, visit: number, isPending, status: 'Succeeded' });
    let [type, text] = ['application/json', body];
    if (drawn.kind === 'events') {
      // The first connection gives only an id, which the second must bring back along the whole route.
      const isFirst = drawn.method !== 'POST' && request.headers['last-event-id'] !== `visit-${number}`;
      this.visit.check(!isFirst || ++this.visit.streamsBegun === 1, 'kind', 'a reconnection lost its place');
      [type, text] = [
        'text/event-stream',
        isFirst && this.visit.streamsBegun === 1 ? `id: visit-${number}\n\n` : `data: ${body}\n\n`,
      ];
    }
    reply(
      200,
      {
        'content-type': type,
        ...(drawn.cache && { 'cache-control': drawn.cache, etag: `"${++this.#serial}"` }),
        ...(drawn.hasJar && index % 2 === 1 && { 'set-cookie': `id=cookie-${caller}` }),
        ...(next && { link: `<${next}>; rel="next"` }),
      },
      text,
    )(request, response);
    return isPending ? 'pending' : 200;
  }
}

/** Every secret is written `secret-<owner>`, and every cookie `cookie-<owner>`. */
function ownersOf(prefix: string, text = '') {
  return [...new Set(Array.from(text.matchAll(new RegExp(`${prefix}-([a-z]+)`, 'g')), ([, owner]) => owner))];
}

function textOf({ url, headers }: Received) {
  const basic = Buffer.from(/^Basic (.*)/.exec(headers.authorization)?.[1] ?? '', 'base64');
  return `${url} ${JSON.stringify(headers)} ${basic}`;
}

/** OAuth 1's nonce, or Digest's together with its count. */
function nonceOf({ headers: { authorization = '' } }: Received) {
  return authorization.match(/\b(?:oauth_nonce|nonce|nc)=[^,]+/g)?.join();
}
