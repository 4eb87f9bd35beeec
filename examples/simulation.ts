// A fixed-step simulation that catches up after a slow frame, within a limit.
//   deno run --allow-ffi=lib examples/simulation.ts

import { interval } from "@ktimer/ktimer";

const STEP_SECONDS = 0.002;
// Catching up takes time too, so with no limit a slow machine would never draw again.
const MOST_STEPS_A_FRAME = 8;
const GRAVITY = 9.81;
const ball = { height: 1, speed: 0 };
let steps = 0;
let frames = 0;

function step(): void {
  ball.speed += GRAVITY * STEP_SECONDS;
  ball.height -= ball.speed * STEP_SECONDS;
  steps++;
}

function draw(): void {
  // The tenth frame is slow.
  const until = performance.now() + (++frames === 10 ? 30 : 0);
  while (performance.now() < until);
}

for await (const { overrun } of interval({ seconds: STEP_SECONDS })) {
  const owed = Math.min(1 + overrun, MOST_STEPS_A_FRAME);
  for (let due = owed; due > 0 && ball.height > 0; due--) step();
  draw();
  if (ball.height <= 0) break;
}
console.log(`landed after ${steps} steps and ${frames} frames`);
