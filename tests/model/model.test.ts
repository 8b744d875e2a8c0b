// Faults gather where two features meet, so this draws combinations of them and checks what must hold in every one.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { MemoryCache } from 'http-session-manager';
import { tempFolder } from '../support/temp';
import { drawCase, expectedSteps, maySeeSecrets, type Case } from './cases';
import { bodiesOf, clientFor } from './clients';
import { Servers, Visit } from './servers';

const SEED = wholeNumber('MODEL_SEED', Number(process.env.RELAY_SEED));
const CASES = wholeNumber('MODEL_CASES', 100);

/** The second caller meets what the first left in the cache, and the first then meets its own. */
const CALLERS = ['alice', 'bob', 'alice'];

test(
  'every drawn combination of call, client and route keeps the invariants',
  async () => {
    const servers = await Servers.start();
    const file = join(tempFolder(), 'download');
    const failures = new Map<string, { count: number; first: string }>();
    for (let seed = SEED; seed < SEED + CASES; seed++) {
      const visits = await runCase(drawCase(seed), servers, file);
      for (const [invariant, detail] of new Map(visits.flatMap(({ violations }) => violations))) {
        const { count = 0, first = describeFailure(detail, visits) } = failures.get(invariant) ?? {};
        failures.set(invariant, { count: count + 1, first });
      }
    }
    const reports = [...failures].map(
      ([name, { count, first }]) => `Broken in ${count} of ${CASES}: ${name}\n${first}`,
    );
    if (reports.length > 0) throw new Error(reports.join('\n\n'));
  },
  30_000 + CASES * 1000,
);

async function runCase(drawn: Case, servers: Servers, file: string) {
  const cache = drawn.cache ? new MemoryCache() : undefined;
  const clients = new Map([...new Set(CALLERS)].map((name) => [name, clientFor(drawn, name, servers.urls, cache)]));
  const visits = CALLERS.map((caller, number) => new Visit(drawn, caller, number));
  for (const visit of visits) {
    servers.visit = visit;
    const { api } = clients.get(visit.caller);
    await checkCall(visit, bodiesOf(api, drawn, visit.caller, servers.urlOf(drawn, 0), file));
    rmSync(file, { force: true });
  }
  for (const client of clients.values()) await client.close();
  return visits;
}

async function checkCall(visit: Visit, bodies: ReturnType<typeof bodiesOf>) {
  const { drawn, caller, causes } = visit;
  const steps = [];
  try {
    for await (const body of bodies) {
      steps.push(body?.isPending ? 'pending' : body?.step);
      if (!body?.owners) continue;
      const other = body.owners.find((owner) => owner !== caller);
      visit.check(!other, 'callers', `${caller} got the data of ${other}`);
      const mayBeOld = drawn.cache === 'max-age=60' || causes.size > 0;
      visit.check(mayBeOld || body.visit === visit.number, 'outcome', `${caller} got stale data`);
    }
    const expected = expectedSteps(drawn);
    visit.check(steps.join() === expected.join(), 'kind', `got the bodies of steps [${steps}], not [${expected}]`);
  } catch (error) {
    // Paging refuses a link that it could follow only without the client's credentials.
    const isRefusedLink =
      error.code === 'ERR_REDIRECT' &&
      drawn.kind === 'paginate' &&
      (!drawn.hasBaseURL || !maySeeSecrets(drawn, drawn.route.length - 1)) &&
      /trustedOrigins/.test(error.message);
    const cause = error.code === 'ERR_STATUS' ? error.response.status : error.code;
    visit.check(isRefusedLink || causes.has(cause), 'outcome', `${caller} got ${error.code}: ${error.message}`);
  }
}

function describeFailure(detail: string, visits: Visit[]) {
  const { drawn } = visits[0];
  return [
    detail,
    `Repeat it with: MODEL_SEED=${drawn.seed} MODEL_CASES=1 npx jest tests/model`,
    JSON.stringify(drawn),
    ...visits.flatMap(({ caller, log }) => [`${caller}:`, ...log.map((line) => `  ${line}`)]),
  ].join('\n  ');
}

function wholeNumber(name: string, otherwise: number) {
  const text = process.env[name];
  if (!text) return otherwise;
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${name} must be a whole number, 1 or more.`);
  return Number(text);
}
