/** A planner, two workers and a person's approval. README.md says how to run it. */
import { setTimeout as sleep } from 'node:timers/promises';
import { type MessageContext, WaggleAgent } from 'waggle-bus';

async function planner(ctx: MessageContext) {
  const topic = ctx.messages.map(({ text }) => text).join(' ');
  const outline = await ctx.run('outline', () => callModel('planner', `An outline on ${topic}`));
  const [facts, draft] = await Promise.all([
    ctx.ask('facts', 'researcher', topic),
    ctx.ask('draft', 'writer', outline),
  ]);
  const post = `${draft.text}\n${facts.text}`;

  const { approved, note } = await ctx.approve('sign-off', 'user', `Publish this?\n${post}`);
  if (!approved) return ctx.replyFinal(`Not published. ${note}`);
  await ctx.run('publish', () => console.log('planner: published'));
  return ctx.replyFinal(`Published:\n${post}`);
}

async function researcher(ctx: MessageContext) {
  const topic = ctx.messages[0]?.text;
  const facts = await ctx.run('search', () => callModel('researcher', `Three facts on ${topic}`));
  return ctx.replyFinal(facts);
}

async function writer(ctx: MessageContext) {
  const outline = ctx.messages[0]?.text;
  const draft = await ctx.run('write', () => callModel('writer', `${outline}, written out`));
  await ctx.sleep('second thoughts', '3s');
  return ctx.replyFinal(
    await ctx.run('polish', () => callModel('writer', `${draft} and polished`)),
  );
}

/** Stands in for a model, so that the example needs no key. */
async function callModel(who: string, text: string): Promise<string> {
  await sleep(200);
  console.log(`${who}: ${text}`);
  return text;
}

// A turn that was running when this process died is handed out again once its lease runs out.
for (const [handle, handler] of Object.entries({ planner, researcher, writer }))
  await new WaggleAgent({ handle, leaseMs: 3000 }).on('message', handler).start();
console.log('Ready. Stop with Ctrl-C.');
