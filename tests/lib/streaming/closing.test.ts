import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { readNDJSON, readServerSentEvents } from 'http-session-manager';
import { setUp } from '../../support/manager';
import { until } from '../../support/until';

const DONE = { done: true, value: undefined };

describe.each([readNDJSON, readServerSentEvents])('%p, closed before its first item,', (read) => {
  test.each([
    ['before the response has come', false, false],
    ['while it waits for the response', false, true],
    ['once the response has come', true, false],
    ['while it waits for an item', true, true],
  ])('closes the connection %s', async (_, hasResponse, isWaiting) => {
    const { api, requests } = await setUp((_, response) => hasResponse && response.write('\n'));
    const task = api.stream('a');
    const reader = read(task);
    const waiting = isWaiting ? reader.next() : DONE;
    await (hasResponse ? task : until(() => requests.length > 0));
    const closed = once(requests[0].raw.socket, 'close').catch(() => {});

    expect([await reader.return(), await waiting]).toEqual([DONE, DONE]);
    await closed;
  });

  test('destroys a Node stream, also by throw', async () => {
    const source = new PassThrough();
    await expect(read(source).throw(new Error('stop'))).rejects.toThrow('stop');
    expect(source.destroyed).toBe(true);
  });

  test.each([
    ['by return', (source) => read(source).return()],
    [
      'by a bad option',
      (source) =>
        read(source, { maxLineLength: -1 })
          .next()
          .catch(() => {}),
    ],
  ])('cancels a web stream %s', async (_, close) => {
    const cancel = jest.fn();
    await close(new ReadableStream({ cancel }));
    expect(cancel).toHaveBeenCalledTimes(1);
  });
});
