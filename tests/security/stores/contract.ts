// What every store must do. It uses node:assert, since the keychain's run is in a process of its own, without jest.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';

/** Takes the lock for `key`, and resolves to a function that gives it up. */
export function hold(store, key: string) {
  return new Promise<() => Promise<unknown>>((resolve, reject) => {
    const held = store.withLock(key, () => new Promise<void>((end) => resolve(() => (end(), held))));
    held.catch(reject);
  });
}

/** Each clause is given an empty store, and a second one over the same secrets. */
export const CONTRACT = {
  async 'a value is kept until it is replaced or deleted'(store, twin) {
    assert.equal(await store.get('a'), undefined);
    await store.set('a', 'one');
    await store.set('b', 'other');
    assert.equal(await twin.get('a'), 'one');
    await twin.set('a', 'two');
    assert.equal(await store.get('a'), 'two');
    await store.delete('a');
    await store.delete('a');
    assert.deepEqual([await twin.get('a'), await twin.get('b')], [undefined, 'other']);
  },

  async 'awkward keys are just keys'(store, twin) {
    const keys = ['__proto__', 'constructor', 'toString', '../up', 'a b\n"c"', 'é', 'É', 'write', 'k'.repeat(300)];
    for (const key of keys) {
      assert.equal(await store.get(key), undefined);
      await store.withLock(key, () => store.set(key, `for ${key}`));
    }
    for (const key of keys) assert.equal(await twin.get(key), `for ${key}`);
  },

  async 'a value comes back exactly'(store, twin) {
    for (const value of ['', ' padded ', 'a\r\nb\0c', '{"a":"\\"}', '\ufeff€😀', 'x'.repeat(100_000)]) {
      await store.set('a', value);
      assert.equal(await twin.get('a'), value);
    }
  },

  async 'writes made at once all take effect, in the order of the calls'(store) {
    const keys = Array.from({ length: 10 }, (_, index) => `key ${index}`);
    await Promise.all(keys.flatMap((key) => [store.set(key, key), store.set('last', key)]));
    await Promise.all([store.set('gone', 'soon'), store.delete('gone')]);
    const values = await Promise.all([...keys, 'last', 'gone'].map((key) => store.get(key)));
    assert.deepEqual(values, [...keys, 'key 9', undefined]);
  },

  async 'a key or value that is not text is refused, and the old value stays'(store) {
    await store.set('a', 'kept');
    const refusal = { code: 'ERR_INVALID_CONFIG', message: /must be a string/ };
    for (const bad of [undefined, null, 7, {}]) {
      await assert.rejects(store.set('a', bad), refusal);
      for (const method of ['get', 'set', 'delete', 'withLock']) await assert.rejects(store[method](bad, ''), refusal);
    }
    assert.equal(await store.get('a'), 'kept');
  },

  async 'the lock admits one caller at a time, who can read and write'(store, twin) {
    const increment = (each) =>
      each.withLock('count', async () => {
        const count = Number((await each.get('count')) ?? 0);
        await nextTurn();
        await each.set('count', String(count + 1));
      });
    await Promise.all(Array.from({ length: 20 }, (_, index) => increment(index % 2 ? store : twin)));
    assert.equal(await store.get('count'), '20');
  },

  async 'the lock passes on what the work returns or throws, and is then free'(store, twin) {
    const failure = new Error('from the work');
    const failing = store.withLock('a', () => Promise.reject(failure));
    await assert.rejects(failing, (error) => error === failure);
    assert.equal(await twin.withLock('a', async () => 42), 42);
  },

  async 'a held lock delays neither another key nor a write'(store, twin) {
    const release = await hold(store, 'a');
    await twin.withLock('b', () => twin.set('a', 'written'));
    assert.equal(await store.get('a'), 'written');
    await release();
  },

  async 'a signal gives up the wait, and lets nobody in early'(store, twin) {
    const events = [];
    const release = await hold(store, 'a');
    const controller = new AbortController();
    const abandoned = [store, twin].map((each) =>
      each.withLock('a', async () => events.push('abandoned'), controller.signal),
    );
    const patient = store.withLock('a', async () => events.push('patient'));
    await twin.withLock('b', nextTurn);
    controller.abort('enough');
    await Promise.all(abandoned.map((wait) => assert.rejects(wait, { code: 'ERR_CANCELLED', cause: 'enough' })));
    events.push('released');
    await release();
    await patient;
    assert.deepEqual(events, ['released', 'patient']);
  },

  async 'a signal that has already aborted keeps the work from starting'(store) {
    await assert.rejects(
      store.withLock('a', () => store.set('a', 'ran'), AbortSignal.abort()),
      { code: 'ERR_CANCELLED' },
    );
    assert.equal(await store.get('a'), undefined);
  },

  async 'a signal has no hold on work that has begun'(store) {
    const controller = new AbortController();
    const release = await hold(store, 'a');
    const work = async () => {
      const listeners = getEventListeners(controller.signal, 'abort').length;
      controller.abort();
      await nextTurn();
      return listeners;
    };
    const result = store.withLock('a', work, controller.signal);
    await release();
    assert.equal(await result, 0);
  },

  async 'printing the store shows no secret'(store) {
    await store.set('a', 'hunter2');
    assert.doesNotMatch(inspect(store, { depth: null, showHidden: true }) + JSON.stringify(store), /hunter2/);
  },
};
