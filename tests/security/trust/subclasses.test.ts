import { once } from 'node:events';
import { SecurityPolicy } from 'http-session-manager';
import { trustedServer } from '../../support/certificates';
import { failureOf } from '../../support/manager';
import { clientOf, keyPins, outcomeOf, refusalOf, serveTLS } from './tls-server';

let good, other, server, trusting;

beforeEach(async () => {
  [good, other] = await Promise.all([trustedServer(), trustedServer()]);
  server = await serveTLS(good.tls);
  trusting = { trustedCertificates: good.root };
});

/** A policy whose override is `evaluate`, which is given a function that calls `super`. */
function overriding(evaluate, options = trusting) {
  return new (class Custom extends SecurityPolicy {
    evaluateServerTrust(trust) {
      return evaluate(() => super.evaluateServerTrust(trust), trust);
    }
  })(options);
}

test.each([
  ['calls super as a statement', (base) => void base()],
  ['joins super with &&', (base) => base() && true],
  ['is async and does not await super', async (base) => void base()],
])('an override that %s keeps the built-in checks', async (_, evaluate) => {
  expect(await outcomeOf(server, overriding(evaluate))).toBe('accepted');
  expect(await outcomeOf(server, overriding(evaluate, {}))).toBe('ERR_TRUST');
  expect(await outcomeOf(server, overriding(evaluate, { ...trusting, ...keyPins(other.pin) }))).toBe(
    'ERR_PIN_MISMATCH',
  );
});

test.each([
  ['returning false', () => false],
  ['resolving to false', () => new Promise((resolve) => setImmediate(resolve, false))],
  ['rejecting', () => Promise.reject(new Error('no'))],
  ['returning null', () => null],
  ['returning an Error', () => new Error('no')],
])('an override refuses by %s', async (_, evaluate) => {
  expect(await outcomeOf(server, overriding(evaluate))).toBe('ERR_TRUST');
});

test('what an override throws is the cause of ERR_TRUST', async () => {
  const cause = new Error('it is revoked');
  const policy = overriding(() => {
    throw cause;
  });
  const error = await refusalOf(server, policy);
  expect(error.message).toContain('Custom.evaluateServerTrust refused 127.0.0.1: it is revoked');
  expect(error.cause).toBe(cause);
});

test('an override that does not call super decides alone, from the facts that it is given', async () => {
  const evaluate = jest.fn();
  expect(await outcomeOf(server, overriding(evaluate, {}))).toBe('accepted');
  const { certificate, chain, ...facts } = evaluate.mock.calls[0][1];
  const chainError = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
  expect(facts).toEqual({ host: '127.0.0.1', port: server.port, chainError, matchesHost: true });
  expect([certificate, ...chain].map(SecurityPolicy.pinFor)).toEqual([good.pin, good.pin]);
});

test('for a host with an entry, both the entry and the override must accept', async () => {
  const outcome = (evaluate, entry) => outcomeOf(server, overriding(evaluate, { hosts: { '127.0.0.1': entry } }));
  const [accept, refuse, callSuper] = [() => true, async () => false, (base) => base()];
  expect(await outcome(callSuper, trusting)).toBe('accepted');
  expect(await outcome(callSuper, overriding(accept, {}))).toBe('accepted');
  expect(await outcome(refuse, trusting)).toBe('ERR_TRUST');
  expect(await outcome(accept, overriding(refuse))).toBe('ERR_TRUST');
  expect(await outcome(accept, { ...trusting, ...keyPins(other.pin) })).toBe('ERR_PIN_MISMATCH');
});

describe('while an override has not answered', () => {
  const start = async () => {
    const connected = once(server.server, 'secureConnection');
    const task = clientOf(
      server.url,
      overriding(() => new Promise(() => {})),
    ).get('x');
    const failure = failureOf(task);
    return { task, failure, socket: (await connected)[0] };
  };

  test('nothing is sent, and cancelling closes the connection', async () => {
    const { task, failure } = await start();
    task.cancel();
    expect([(await failure).code, await server.received()]).toEqual(['ERR_CANCELLED', '']);
  });

  test('a connection that the server closes fails the task', async () => {
    const { failure, socket } = await start();
    socket.end();
    expect((await failure).code).toBe('ERR_NETWORK');
  });
});
