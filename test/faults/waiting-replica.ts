/**
 * One replica of the planner and one of the specialist, as a process that can be killed. Its
 * arguments are the file for their observations, and the specialist's key.
 */
import { createPlanner, createSpecialist } from './waiting-agents.ts';

const [file = '', apiKey] = process.argv.slice(2);
const agents = [createPlanner({}, file), createSpecialist({ apiKey }, file)];
process.on('SIGTERM', () =>
  Promise.all(agents.map((agent) => agent.stop({ graceMs: 0 }))).then(() => process.exit()),
);
await Promise.all(agents.map((agent) => agent.start()));
console.log('ready');
