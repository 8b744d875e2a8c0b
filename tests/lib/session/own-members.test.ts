import { HTTPRequest, HTTPSessionError } from 'http-session-manager';
import { failureOf, setUp } from '../../support/manager';
import { json, reply } from '../../support/server';

describe('a program that had its own use for a name', () => {
  test('can put metrics of its own on an error', async () => {
    const { api } = await setUp(reply(500));
    const error = await failureOf(api.get('a'));

    Object.assign(error, { metrics: { rows: 3 } });

    expect(error.metrics).toEqual({ rows: 3 });
    expect(Object.keys(error)).toContain('metrics');
  });

  test.each(['metrics', 'claim', 'copy'])('gets back its subclass of the error with its own %s', async (name) => {
    class Own extends HTTPSessionError {
      constructor() {
        super('ERR_AUTH', 'no.');
        Object.assign(this, { [name]: 'mine' });
      }
    }
    const own = new Own();
    const { api } = await setUp(json(1), { interceptors: [() => Promise.reject(own)] });

    expect(await failureOf(api.get('a'))).toBe(own);
    expect(own).toHaveProperty(name, 'mine');
  });

  test.each([['nightly'], [{ job: 'nightly' }]])(
    'can send its subclass of the request with %j as context',
    async (own) => {
      class Own extends HTTPRequest {
        override get context() {
          return own as never;
        }
      }
      let seen;
      const { api } = await setUp(json(1), {
        interceptors: [
          (request, next) => next((seen = request).withHeader('X-Job', '1')),
          (request, next) => next(request),
        ],
      });
      const request = new Own({ url: api.baseURL! });

      expect((await api.dataTask(request).resume()).data).toBe(1);
      expect(seen).toBe(request);
    },
  );
});
