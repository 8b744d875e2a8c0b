// What a WorkerResponseSerializer's threads run. It is built beside index.js, and is not one of the package's exports.
import { parentPort } from 'node:worker_threads';
import { answer } from '../serializers/response/worker-job';

parentPort?.on('message', (message: Parameters<typeof answer>[0]) => void answer(message));
