// GNOME Keyring on a bus of its own, with a home folder of its own. Needs: dbus-daemon, dbus-bin and gnome-keyring.
// The store runs in child processes, because native code does not see the environment that jest gives a test.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CONTRACT } from '../security/stores/contract';
import { afterTest } from '../support/cleanup';
import { startProgram } from '../support/run-program';
import { tempFolder } from '../support/temp';
import { until } from '../support/until';

const PRELUDE = `
  const { KeychainCredentialStore } = require('./lib/keychain.ts');
  const open = (service = 'photos') => new KeychainCredentialStore({ service });
  const store = open();
  const print = (value) => console.log(JSON.stringify(value));
  const outcome = (call) => call.then(() => 'succeeded', ({ code, message }) => code + ' ' + message);`;
const TRY_EACH_CALL = `print([await outcome(store.get('a')), await outcome(store.set('a', 'new')), await outcome(store.delete('a'))]);`;

/** A desktop session with nothing running in it yet. */
function newSession() {
  const home = tempFolder();
  const bus = `unix:path=${home}/bus`;
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    XDG_RUNTIME_DIR: home,
    DBUS_SESSION_BUS_ADDRESS: bus,
    DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${home}/no-system-bus`,
  };

  async function launch(command, args) {
    const child = spawn(command, args, { env, stdio: ['pipe', 'ignore', 'ignore'] });
    await once(child, 'spawn');
    return { child, closed: once(child, 'close') };
  }

  /** Undefined if the bus does not answer. */
  function hasSecretService() {
    const query = ['/', 'org.freedesktop.DBus.NameHasOwner', 'string:org.freedesktop.secrets'];
    const reply = spawnSync('dbus-send', [`--bus=${bus}`, '--print-reply', '--dest=org.freedesktop.DBus', ...query], {
      env,
    });
    if (reply.error) throw reply.error;
    return reply.status === 0 ? reply.stdout.includes('true') : undefined;
  }

  async function startBus() {
    // It names no service folders, so the bus starts nothing by itself.
    const policy =
      '<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy>';
    writeFileSync(
      join(home, 'bus.conf'),
      `<busconfig><type>session</type><listen>${bus}</listen>${policy}</busconfig>`,
    );
    const { child, closed } = await launch('dbus-run-session', [`--config-file=${home}/bus.conf`, '--', 'cat']);
    afterTest(() => (child.stdin.end(), closed));
    await until(() => hasSecretService() === false);
  }

  async function startKeyring({ unlocked = true } = {}) {
    const args = ['--foreground', '--components=secrets', ...(unlocked ? ['--unlock'] : [])];
    const { child, closed } = await launch('gnome-keyring-daemon', args);
    const stop = () => (child.kill(), closed);
    afterTest(stop);
    child.stdin.end(unlocked ? 'login password' : undefined);
    await until(hasSecretService);
    return stop;
  }

  const start = (source) => startProgram(PRELUDE + source, env);

  async function run(source) {
    const { code, stdout, stderr } = await start(source).finished;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return JSON.parse(stdout);
  }

  return { home, startBus, startKeyring, start, run };
}

async function loggedIn() {
  const session = newSession();
  await session.startBus();
  return { ...session, stopKeyring: await session.startKeyring() };
}

test.each(Object.keys(CONTRACT))('%s', async (clause) => {
  const { run } = await loggedIn();
  const check = `require('./tests/security/stores/contract.ts').CONTRACT[${JSON.stringify(clause)}]`;

  expect(await run(`await ${check}(store, open()); print('met');`)).toBe('met');
});

test('a secret outlives the process and the daemon, is encrypted on disk, and belongs to one service', async () => {
  const { home, run, startKeyring, stopKeyring } = await loggedIn();
  await run(`print(await outcome(store.set('token', 'hunter2')));`);
  await stopKeyring();
  await startKeyring();

  expect(await run(`print([await store.get('token'), await open('mail').get('token')]);`)).toEqual(['hunter2', null]);
  expect(readFileSync(join(home, '.local/share/keyrings/login.keyring'), 'latin1')).not.toContain('hunter2');
});

test('a running program carries on after the daemon restarts', async () => {
  const { start, startKeyring, stopKeyring } = await loggedIn();
  const { child, finished } = start(`
    await store.set('token', 'hunter2');
    const alive = setInterval(() => {}, 1000);
    process.once('SIGUSR2', async () => { print(await store.get('token')); clearInterval(alive); });
    print('stored');`);
  await once(child.stdout, 'data');
  await stopKeyring();
  await startKeyring();

  child.kill('SIGUSR2');

  expect(await finished).toMatchObject({ code: 0, stdout: '"stored"\n"hunter2"\n' });
});

test('many calls do not use up the connections that the bus allows', async () => {
  const { run } = await loggedIn();

  const opened = await run(`
    const descriptors = () => require('node:fs').readdirSync('/proc/self/fd').length;
    const before = descriptors();
    for (let i = 0; i < 300; i++) await open().get('token');
    print(descriptors() - before);`);

  expect(opened).toBeLessThan(10);
});

test('processes take turns under the lock, after its holder is killed', async () => {
  const { home, start, run } = await loggedIn();
  const holder = start(
    `await store.withLock('n', () => new Promise(() => { print('held'); setInterval(() => {}, 1000); }));`,
  );
  await once(holder.child.stdout, 'data');
  const increment = `store.withLock('n', async () => store.set('n', String(Number((await store.get('n')) ?? 0) + 1)))`;
  const waiters = [1, 2, 3].map(() => start(`print('ready'); for (let i = 0; i < 10; i++) await ${increment};`));
  await Promise.all(waiters.map(({ child }) => once(child.stdout, 'data')));

  holder.child.kill('SIGKILL');
  await Promise.all(waiters.map(({ finished }) => finished));

  expect(await run(`print(await store.get('n'));`)).toBe('30');
  expect(readdirSync(join(home, '.local/state/http-session-manager/locks'))).toEqual([]);
});

describe('where the keychain cannot be used', () => {
  const REFUSAL = expect.stringMatching(/^ERR_STORAGE .*needs a Secret Service.*FileCredentialStore/);

  test('with no session bus, every call fails', async () => {
    expect(await newSession().run(TRY_EACH_CALL)).toEqual([REFUSAL, REFUSAL, REFUSAL]);
  });

  test('with a bus but no Secret Service, every call fails', async () => {
    const { startBus, run } = newSession();
    await startBus();

    expect(await run(TRY_EACH_CALL)).toEqual([REFUSAL, REFUSAL, REFUSAL]);
  });

  test('with no default keyring, a write fails', async () => {
    const { startBus, startKeyring, run } = newSession();
    await startBus();
    await startKeyring({ unlocked: false });

    expect(await run(`print(await outcome(store.set('a', 'new')));`)).toEqual(REFUSAL);
  });

  test('an entry in a locked keyring is an error, never a missing entry, and is kept', async () => {
    const { run, startKeyring, stopKeyring } = await loggedIn();
    await run(`print(await outcome(store.set('a', 'kept')));`);
    await stopKeyring();
    const stopLocked = await startKeyring({ unlocked: false });

    expect(await run(TRY_EACH_CALL)).toEqual([REFUSAL, REFUSAL, REFUSAL]);

    await stopLocked();
    await startKeyring();
    expect(await run(`print(await store.get('a'));`)).toBe('kept');
  });
});
