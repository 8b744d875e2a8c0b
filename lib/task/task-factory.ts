import { aFunction, checkOptions } from '../../core/check-options';
import { HTTPSessionError } from '../../core/http-session-error';
import { HTTPRequest } from '../../core/http/http-request';
import { announce } from '../../core/observe';
import type { HTTPResponseSerializer } from '../../serializers/response/http-response-serializer';
import type { CallObserver, Environment } from '../pipeline/call';
import type { ListNode } from '../queue/linked-list';
import type { TaskQueue } from '../queue/task-queue';
import { TASK_RULES, type RunSettings, type TaskOptions } from './call-options';
import { adaptCallbacks, type SessionDelegate, type SessionEvents } from './callbacks';
import { SessionTask } from './session-task';
import { resolveSettings } from './settings';
import { TaskRunner, UNBUILT_REQUEST, type TaskPlan, type TaskWork } from './task';
import { readOneResponse, TASK_KIND, TaskRun, type TaskKind } from './task-run';

/** What making a task needs from a manager's state. */
export interface TaskSource extends Environment {
  readonly options: RunSettings;
  readonly queue: TaskQueue;
  readonly responseSerializer: HTTPResponseSerializer;
  readonly delegate: SessionDelegate | undefined;
  readonly isClosed: boolean;
}

/** The manager itself, whose listeners hear of its tasks. */
export type TaskOwner = Parameters<typeof announce>[0];

/** Makes one manager's tasks, and tells its queue and its listeners how they fare. */
export class TaskFactory {
  readonly #source: TaskSource;
  readonly #owner: TaskOwner;
  #isActive = false;

  constructor(source: TaskSource, owner: TaskOwner) {
    this.#source = source;
    this.#owner = owner;
  }

  create(request: HTTPRequest, options: TaskOptions = {}): SessionTask {
    if (!(request instanceof HTTPRequest)) {
      const error = new HTTPSessionError('ERR_INVALID_REQUEST', 'a task needs an HTTPRequest. Use buildRequest.');
      return this.failed(UNBUILT_REQUEST, options, error);
    }
    try {
      checkOptions(options, TASK_RULES, 'ERR_INVALID_REQUEST');
      if (this.#source.isClosed)
        throw new HTTPSessionError('ERR_CLOSED', 'the manager has been closed. Make a new one.');
      const joined = adaptCallbacks(options, this.#source.delegate, () => task);
      const work = this.#work(joined, () => task);
      const task: SessionTask = this.#add(request, joined, work, () => this.create(request, options));
      return task;
    } catch (error) {
      return this.failed(request, options, error);
    }
  }

  /** A task that reports a bad argument. Of its options, which may be what is bad, it keeps only `onFailure`. */
  failed(request: HTTPRequest, options: Pick<TaskOptions, 'onFailure'> | undefined, error: unknown): SessionTask {
    const onFailure = options?.onFailure;
    const joined = adaptCallbacks(aFunction.test(onFailure) ? { onFailure } : {}, this.#source.delegate, () => task);
    const task: SessionTask = this.#add(request, joined, { error }, () => this.failed(request, options, error));
    return task;
  }

  #work(options: TaskOptions & { [TASK_KIND]?: TaskKind }, task: () => SessionTask): TaskWork {
    const source = this.#source;
    const settings = resolveSettings(source.options, options);
    const serializer = options.responseSerializer ?? source.responseSerializer;
    const kind = options[TASK_KIND] ?? readOneResponse;
    const observer: CallObserver = {
      redirecting: (next, response) => this.#announce('redirect', task(), next, response),
      retrying: (failure, delay) => this.#announce('retry', task(), failure, delay),
    };
    return {
      limits: settings.limits,
      run: (runner) => kind(new TaskRun(runner, source, settings, serializer, observer)),
    };
  }

  #add(request: HTTPRequest, options: TaskOptions, work: TaskPlan['work'], again: () => SessionTask): SessionTask {
    const { queue } = this.#source;
    let active: ListNode<SessionTask> | undefined;
    const runner = new TaskRunner({
      request,
      options,
      work,
      slot: queue.slot(options.priority ?? 0),
      queued: () => (active ??= queue.activate(task)),
      started: () => {
        this.#setActive(true);
        this.#announce('taskStart', task);
      },
      settled: (result) => {
        this.#announce('taskFinish', task, result);
        if (active && queue.deactivate(active)) this.#setActive(false);
      },
      released: () => queue.delete(listed),
    });
    const task: SessionTask = new SessionTask(runner, again);
    const listed = queue.add(task);
    return task;
  }

  #setActive(isActive: boolean): void {
    if (isActive === this.#isActive) return;
    this.#isActive = isActive;
    this.#announce(isActive ? 'activityStart' : 'activityEnd');
  }

  #announce<Name extends keyof SessionEvents>(name: Name, ...args: SessionEvents[Name]): void {
    announce(this.#owner, name, ...args);
  }
}
