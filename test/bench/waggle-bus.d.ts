/**
 * The benchmarks import the built package by its name. These give that name the types of its
 * source, so that type checking needs no build.
 */

declare module 'waggle-bus' {
  export * from '@waggle/sdk';
}

declare module 'waggle-bus/bitmask' {
  export * from '@waggle/bitmask';
}
