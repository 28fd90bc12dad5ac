//! Blocks that cross the size from which they are mappings.
#![cfg(target_os = "linux")]

#[global_allocator]
static ALLOCATOR: zonecut_net::HugePages = zonecut_net::HugePages;

#[test]
fn a_block_keeps_its_content_as_it_grows_and_shrinks() {
    let mut block = vec![0u32; 2 << 20];
    assert!(block.iter().all(|&word| word == 0));
    block.clear();
    for size in [
        10,
        3 << 20,
        9 << 20,
        (1 << 20) + 1,
        1 << 20,
        (1 << 20) - 1,
        1 << 19,
        (1 << 19) + 1,
        2 << 20,
    ] {
        block.truncate(size);
        block.extend(block.len() as u32..size as u32);
        block.shrink_to_fit();
        assert!(block.iter().copied().eq(0..size as u32));
    }
}

#[test]
fn spare_blocks_are_used_again_and_may_change_threads() {
    let work = |inherited: Vec<Vec<u8>>| {
        zonecut_net::keep_spares();
        let first = std::hint::black_box(vec![1u8; 3000]);
        let place = first.as_ptr();
        drop(first);
        let second = std::hint::black_box(vec![0u8; 2999]);
        assert_eq!(second.as_ptr(), place);
        assert!(second.iter().all(|&octet| octet == 0));

        // These cross every class, and are more than a thread keeps.
        let mut blocks = inherited;
        for (index, block) in blocks.iter_mut().enumerate() {
            assert!(block.iter().all(|&octet| octet == index as u8));
            block.resize((block.len() * 7 + index * 13) % 20_000, index as u8);
            block.shrink_to_fit();
        }
        blocks
    };
    let mut blocks = vec![Vec::new(); 2000];
    for _ in 0..4 {
        blocks = std::thread::spawn(move || work(blocks)).join().unwrap();
    }
}
