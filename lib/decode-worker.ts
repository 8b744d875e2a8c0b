// What a WorkerResponseSerializer's threads run. The build puts it in the library as text: see worker-source.ts.
import { parentPort } from 'node:worker_threads';
import { answer } from '../serializers/response/worker-job';

parentPort?.on('message', (message: Parameters<typeof answer>[0]) => void answer(message));
